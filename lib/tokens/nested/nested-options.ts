import { z } from 'zod';
import { isObject } from '../../common/json.js';
import {
  listOf,
  omittable,
  present,
  type ServiceOptions,
  serviceOptions,
} from '../../common/options.js';
import { type EncryptionOptions, encryptionOptions } from '../jwe/pairings.js';
import { JWE_SERIALIZERS, type JweSerializer } from '../jwe/serialization.js';
import { JWS_SERIALIZERS, type JwsSerializer } from '../jws/serialization.js';
import type { SignatureAlgorithmInput } from '../jws/signature-algorithm.js';
import type { KeysInput } from '../../keys/sources/resolve-keys.js';

/** What the builder and the loader of nested tokens both take. */
export interface NestedTokenOptions extends ServiceOptions, EncryptionOptions {
  /** The allowed `alg` values of the inner JWS. */
  signatureAlgorithms: readonly SignatureAlgorithmInput[];
  /** The keys of the inner JWS, for calls that bring none of their own. */
  signatureKeys?: KeysInput;
  /** The keys of the outer JWE, for calls that bring none of their own. */
  encryptionKeys?: KeysInput;
  /** As `serializers` of a JWS builder or loader. */
  jwsSerializers?: readonly JwsSerializer[];
  /** As `serializers` of a JWE builder or loader. */
  jweSerializers?: readonly JweSerializer[];
}

export const nestedTokenOptions = {
  signatureAlgorithms: listOf(
    z
      .unknown()
      .refine(
        (entry) => !isObject(entry) || entry.name !== 'none',
        'is "none", but a nested token must be signed. Use a plain JWE instead.',
      ),
  ),
  ...encryptionOptions,
  signatureKeys: omittable(present<KeysInput>()),
  encryptionKeys: omittable(present<KeysInput>()),
  jwsSerializers: listOf(z.enum(JWS_SERIALIZERS)).optional(),
  jweSerializers: listOf(z.enum(JWE_SERIALIZERS)).optional(),
  ...serviceOptions,
};

interface Layers {
  jws: {
    signatureAlgorithms: readonly SignatureAlgorithmInput[];
    keys?: KeysInput;
    serializers?: readonly JwsSerializer[];
  };
  jwe: EncryptionOptions & { keys?: KeysInput; serializers?: readonly JweSerializer[] };
}

/** Splits the options between the two layers. An option that was left out stays left out. */
export function splitLayers(options: NestedTokenOptions): Layers {
  const { signatureKeys, encryptionKeys, senderKey } = options;
  return {
    jws: {
      signatureAlgorithms: options.signatureAlgorithms,
      serializers: options.jwsSerializers,
      ...(signatureKeys !== undefined && { keys: signatureKeys }),
    },
    jwe: {
      keyEncryptionAlgorithms: options.keyEncryptionAlgorithms,
      contentEncryptionAlgorithms: options.contentEncryptionAlgorithms,
      serializers: options.jweSerializers,
      ...(encryptionKeys !== undefined && { keys: encryptionKeys }),
      ...(senderKey !== undefined && { senderKey }),
    },
  };
}
