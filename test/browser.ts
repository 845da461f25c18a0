import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const names = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

// Even without a screen, each context would load pages for its address bar and start a spare renderer. That costs
// several times as much as the page under test.
const costlyFeatures = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,SpareRendererForSitePerProcess";
// Chromium heeds only the last such switch, so ours repeats what Playwright turns off for steady tests and no calls home.
const playwrightsFeatures = [
  "AvoidUnnecessaryBeforeUnloadCheckSync,AvoidCorsURLLoaderRestartOnRedirect,DestroyProfileOnBrowserClose,PaintHolding",
  "HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,ThirdPartyStoragePartitioning,SuppressFullscreenFromUnfocusedView",
  "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch",
];

/** Starts the browser named by CHROMIUM_PATH, or else the first on the PATH or where macOS keeps Chrome. */
export function launchBrowser() {
  const executablePath =
    process.env.CHROMIUM_PATH ??
    [
      ...names.flatMap((name) => (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, name))),
      "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    ].find((path) => existsSync(path));
  if (!executablePath) throw new Error("These tests need a browser. Install Chromium or Chrome, or set CHROMIUM_PATH.");
  const args = [
    "--disable-gpu",
    "--disable-quic",
    `--disable-features=${[costlyFeatures, ...playwrightsFeatures].join()}`,
  ];
  return chromium.launch({ executablePath, args });
}
