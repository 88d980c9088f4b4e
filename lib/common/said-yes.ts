/** Reads the reply of a user's test that must answer at once. Only `true` is a yes. */
export function saidYes(reply: unknown): boolean {
  if (reply === true) return true;
  // Nobody waits for an async test, so a stranger's token that made it reject would end the process.
  Promise.resolve(reply).catch(() => {});
  return false;
}
