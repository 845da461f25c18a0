/** Where a copy keeps what `legacySupport` made up. Unlike our other headers, these outlast a redrive. */
export const legacyHeaders = { id: "hopline-legacy-id", time: "hopline-legacy-time" } as const;
