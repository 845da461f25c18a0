import { withBroker } from "./broker.mjs";
import { buildCheckout } from "./checkout.mjs";
import { bundleChecks } from "./package/bundles.mjs";
import { checksOfGitInstall, fileChecks } from "./package/files.mjs";
import { installFromGit, installTarball, pack, snapshot } from "./package/install.mjs";
import { nestChecks } from "./package/nest.mjs";
import { copyChecks, loadingChecks, runningChecks } from "./package/running.mjs";
import { describeSize } from "./package/size.mjs";
import { typeChecks } from "./package/types.mjs";
import { inTemporaryFolder, main, say } from "./shell.mjs";
import { keepTemporaryFilesInMemory } from "./temporary-folder.mjs";

await main(async (args) => {
  if (args.some((arg) => arg !== "--no-git")) throw new Error("the only option is --no-git.");
  await buildCheckout();
  const tally = { passed: 0, failed: 0 };
  keepTemporaryFilesInMemory();
  await withBroker((broker) =>
    inTemporaryFolder(async (scratch) => {
      const source = await snapshot(scratch);
      // It fetches every development dependency in order to build, so it runs beside the other checks.
      const cloning = args.includes("--no-git") ? undefined : installFromGit(source, scratch);
      const cloningEnded = Promise.allSettled([cloning]);
      const packed = await checkTarball(tally, source, scratch, broker).finally(() => cloningEnded);
      if (!cloning) return;
      const cloned = await cloning;
      say("installed from a git URL");
      await runChecks(tally, { ...checksOfGitInstall(cloned, packed), ...runningChecks(cloned, broker) });
    }),
  );
  console.log(`package: ${tally.passed} passed, ${tally.failed} failed`);
  return tally.failed > 0 ? 1 : 0;
});

/** Gives the project in which it is installed. */
async function checkTarball(tally, source, scratch, broker) {
  const tarball = await pack(source, scratch);
  // Much of each is waiting for an install or a broker, so they run side by side.
  const nests = nestChecks(source, tarball, scratch, broker).then((checks) => runChecks(tally, checks));
  const nestsEnded = Promise.allSettled([nests]);
  const project = await checkAlone(tally, tarball, scratch, broker).finally(() => nestsEnded);
  await nests;
  return project;
}

async function checkAlone(tally, tarball, scratch, broker) {
  const project = await installTarball(tarball, scratch);
  say("installed from npm pack");
  console.log(describeSize(project, tarball));
  await runChecks(tally, {
    ...fileChecks(project, tarball),
    ...runningChecks(project, broker),
    ...loadingChecks(project),
    ...copyChecks(project, broker),
    ...bundleChecks(project, broker),
    ...typeChecks(project),
  });
  return project;
}

async function runChecks(tally, checks) {
  for (const [promise, check] of Object.entries(checks)) {
    try {
      await check();
      tally.passed++;
      console.log(`ok      ${promise}`);
    } catch (error) {
      tally.failed++;
      console.log(`FAILED  ${promise}\n${error.message.trim().replace(/^/gm, "        ")}`);
    }
  }
}
