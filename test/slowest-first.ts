import { BaseSequencer, type TestSpecification } from "vitest/node";

/** Files that wait long or start servers. Vitest's own guess is a file's size, which says little about that. */
const slow = /\.versions\.|cli\/console\/test\/|(cli|tck|tck-adapter|examples\/shop)\/test\/|postgres\/test\//;

function rankOf({ project, moduleId }: TestSpecification) {
  // The other projects have short files, which fill the gaps at the end.
  if (project.name !== "shared") return project.name === "isolated" ? 3 : 2;
  return slow.test(moduleId) ? 0 : 1;
}

/** Leaves no long file for the end. Each project stays in one piece, since only then are its workers used again. */
export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}
