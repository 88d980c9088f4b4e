import { z } from 'zod';
import { AllowList } from '../../common/allow-list.js';
import { configError } from '../../common/errors.js';
import { listOf, omittable, present } from '../../common/options.js';
import type { KeyRequirements } from '../../keys/key-recipes.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';
import type { ServiceContext } from '../../context/service-context.js';
import { CONTENT_ENCRYPTION, KEY_ENCRYPTION, secretOf } from './algorithms.js';
import type {
  ContentEncryptionAlgorithm,
  ContentEncryptionAlgorithmInput,
  KeyEncryptionAlgorithm,
  KeyEncryptionAlgorithmInput,
} from './encryption-algorithm.js';
import type { EncryptionEngine } from './encryption-engine.js';

/** What every service that encrypts or decrypts takes. */
export interface EncryptionOptions {
  /** The allowed `alg` values. A builder prefers the first that fits its key. */
  keyEncryptionAlgorithms: readonly KeyEncryptionAlgorithmInput[];
  /** The allowed `enc` values. A builder prefers the first that fits its key. */
  contentEncryptionAlgorithms: readonly ContentEncryptionAlgorithmInput[];
  /** For ECDH-SS, the sender's one key: private in a builder, public in a loader. */
  senderKey?: KeysInput;
}

export const encryptionOptions = {
  keyEncryptionAlgorithms: listOf(z.unknown()),
  contentEncryptionAlgorithms: listOf(z.unknown()),
  senderKey: omittable(present<KeysInput>()),
};

/** An `alg` with an `enc`: what the two ask of a key, and the engine that does them. */
export interface Pairing extends KeyRequirements {
  readonly alg: KeyEncryptionAlgorithm;
  readonly enc: ContentEncryptionAlgorithm;
  readonly engine: EncryptionEngine;
}

/** The two allow-lists of a service. Every pairing of them works, or start-up fails. */
export class Pairings {
  readonly all: readonly Pairing[];
  readonly #algs: AllowList<KeyEncryptionAlgorithm>;
  readonly #encs: AllowList<ContentEncryptionAlgorithm>;

  constructor(
    options: Record<'keyEncryptionAlgorithms' | 'contentEncryptionAlgorithms', unknown[]>,
    context: ServiceContext,
    operation: 'encrypt' | 'decrypt',
  ) {
    const algsAt = context.at('keyEncryptionAlgorithms');
    const { path } = context.at('contentEncryptionAlgorithms');
    this.#algs = new AllowList(KEY_ENCRYPTION, options.keyEncryptionAlgorithms, algsAt.path);
    this.#encs = new AllowList(CONTENT_ENCRYPTION, options.contentEncryptionAlgorithms, path);
    this.all = this.#algs.all.flatMap((alg, index) => {
      const { path } = algsAt.at(index);
      const problem = alg.unavailable?.(operation);
      if (problem) throw configError(path, problem);
      return this.#encs.all.map((enc) => pair(alg, enc, path));
    });
  }

  /** For a loader, to which a token must name both. */
  get(algName: string | undefined, encName: string | undefined): Pairing {
    const alg = this.#algs.get(algName);
    const enc = this.#encs.get(encName);
    return this.all.find((each) => each.alg === alg && each.enc === enc) as Pairing;
  }

  /** For a builder, which may choose what the caller left open. */
  matching(algName: string | undefined, encName: string | undefined): Pairing[] {
    const alg = algName === undefined ? undefined : this.#algs.get(algName);
    const enc = encName === undefined ? undefined : this.#encs.get(encName);
    return this.all.filter((each) => (!alg || each.alg === alg) && (!enc || each.enc === enc));
  }
}

function pair(alg: KeyEncryptionAlgorithm, enc: ContentEncryptionAlgorithm, path: string): Pairing {
  const engine = [alg.engine, enc.engine].find((each) => each.supports(alg.name, enc.name));
  if (!engine) {
    const cure = 'Remove one of them, or give each a service of its own.';
    throw configError(path, `${alg.name} cannot be paired with ${enc.name}. ${cure}`);
  }
  const { name, keyTypes, curves, minKeyBits, maxKeyBits, aliases = [] } = alg;
  const keys =
    alg.mode === 'direct'
      ? { ...secretOf(enc.keyBits), aliases: [...aliases, enc.name] }
      : { keyTypes, curves, minKeyBits, maxKeyBits, aliases };
  return { name, ...keys, alg, enc, engine };
}
