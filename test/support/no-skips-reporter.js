import { relative } from 'node:path';

/** The vectors are not part of the repository, so even CI may lack them. */
const isExcused = (missing) => missing?.startsWith('test vectors at ');

/** What prerequisites.ts wrote into the title of a test, or of a suite around it. */
const missingFor = ({ fullName }) => /\[missing: (.*?)\]/.exec(fullName)?.[1];

/** Says what each skipped test lacks. With FORBID_SKIPS, a skip also fails the run. */
export default class NoSkipsReporter {
  #hasForbidden = false;

  onRunComplete(_contexts, { testResults: files }) {
    for (const { testFilePath, testResults } of files) {
      const reasons = testResults
        .filter(({ status }) => status === 'pending' || status === 'todo')
        .map(missingFor);
      for (const missing of new Set(reasons)) {
        const isForbidden = Boolean(process.env.FORBID_SKIPS) && !isExcused(missing);
        this.#hasForbidden ||= isForbidden;
        // Such as the tests that `-t` leaves out.
        if (!missing && !isForbidden) continue;
        const count = reasons.filter((each) => each === missing).length;
        const sentences = [
          `Skipped ${count} ${count === 1 ? 'test' : 'tests'} of ${relative('.', testFilePath)}.`,
          missing && `Missing: ${missing}.`,
          isForbidden && 'FORBID_SKIPS is set, so the run fails.',
        ];
        console.error(sentences.filter(Boolean).join(' '));
      }
    }
  }

  getLastError() {
    return this.#hasForbidden ? new Error('Tests were skipped.') : undefined;
  }
}
