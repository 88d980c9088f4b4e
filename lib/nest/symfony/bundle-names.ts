import { z } from 'zod';
import type { CheckerInput } from '../../tokens/checkers/checker.js';
import type { AlgorithmTable } from '../../common/allow-list.js';
import { ownMember } from '../../common/json.js';
import { listOf } from '../../common/options.js';
import { quoteName } from '../../common/text.js';
import { CONTENT_ENCRYPTION } from '../../tokens/jwe/algorithms.js';
import type {
  ContentEncryptionAlgorithm,
  KeyEncryptionAlgorithm,
} from '../../tokens/jwe/encryption-algorithm.js';
import type { EncryptionOptions } from '../../tokens/jwe/pairings.js';

export type EitherAlgorithm = KeyEncryptionAlgorithm | ContentEncryptionAlgorithm;

const BUILT_IN_CHECKERS = ['exp', 'iat', 'nbf', 'b64'];

/** A name that `find` turns into something else, or that is reported with `cure`. */
function lookedUp<T>(find: (name: string) => T | undefined, cure: string): z.ZodType<T> {
  return z.string().transform((name, context) => {
    const found = find(name);
    if (found === undefined) context.addIssue(`${quoteName(name)} cannot be carried over. ${cure}`);
    return found as T;
  });
}

/** A list of names, each built in or that of an algorithm which the caller gave. */
export function algorithmList<Algorithm>(
  tables: readonly AlgorithmTable<Algorithm>[],
  given: readonly { name: string }[],
): z.ZodType<(string | Algorithm)[]> {
  const find = (name: string): string | Algorithm | undefined =>
    (given.find((each) => each.name === name && tables.some((table) => table.isAlgorithm(each))) as
      Algorithm | undefined) ??
    (tables.some(({ builtIn }) => builtIn.has(name)) ? name : undefined);
  const kind = tables.map((table) => table.kind).join(' or ');
  const cure = `It is not a built-in ${kind}; put experimental(name), or your own, in the algorithms option.`;
  return listOf(lookedUp(find, cure));
}

/** Joins 3.x's two lists with 4.x's one, and sorts the entries by kind. */
export function splitAlgorithms(
  entry: {
    [List in `${'key_' | 'content_' | ''}encryption_algorithms`]?: (string | EitherAlgorithm)[];
  },
  context: z.RefinementCtx,
): EncryptionOptions {
  const {
    encryption_algorithms: both,
    key_encryption_algorithms: algs,
    content_encryption_algorithms: encs,
  } = entry;
  const all = [...new Set([both, algs, encs].flatMap((list) => list ?? []))];
  const isContent = (
    each: string | EitherAlgorithm,
  ): each is string | ContentEncryptionAlgorithm =>
    typeof each === 'string'
      ? CONTENT_ENCRYPTION.builtIn.has(each)
      : CONTENT_ENCRYPTION.isAlgorithm(each);
  const content = all.filter(isContent);
  if (content.length === 0 || content.length === all.length) {
    context.addIssue('needs at least one key encryption and one content encryption algorithm.');
  }
  return {
    keyEncryptionAlgorithms: all.filter(
      (each): each is string | KeyEncryptionAlgorithm => !isContent(each),
    ),
    contentEncryptionAlgorithms: content,
  };
}

export function checkerList(
  given: Readonly<Record<string, CheckerInput>>,
): z.ZodType<CheckerInput[]> {
  const find = (alias: string): CheckerInput | undefined =>
    (ownMember(given, alias) as CheckerInput | undefined) ??
    BUILT_IN_CHECKERS.find((name) => name === alias);
  return z
    .array(
      lookedUp(find, 'It is the alias of a PHP service; give its checker in the checkers option.'),
    )
    .nullish()
    .transform((checkers) => checkers ?? []);
}
