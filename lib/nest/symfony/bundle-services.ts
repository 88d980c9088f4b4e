import { z } from 'zod';
import type { CheckerInput } from '../../tokens/checkers/checker.js';
import { CONTENT_ENCRYPTION, KEY_ENCRYPTION } from '../../tokens/jwe/algorithms.js';
import { JWE_SERIALIZERS } from '../../tokens/jwe/serialization.js';
import { SIGNATURE_ALGORITHMS } from '../../tokens/jws/algorithms.js';
import { JWS_SERIALIZERS } from '../../tokens/jws/serialization.js';
import type { NestedTokenOptions } from '../../tokens/nested/nested-options.js';
import type { JoseFeatureOptions } from '../module/jose-options.js';
import {
  algorithmList,
  checkerList,
  type EitherAlgorithm,
  splitAlgorithms,
} from './bundle-names.js';
import { entries, section, unsupported } from './schema-parts.js';

type Sections = {
  checkers: z.ZodType<JoseFeatureOptions['checkers']>;
  jws: z.ZodType<JoseFeatureOptions['jws']>;
  jwe: z.ZodType<JoseFeatureOptions['jwe']>;
  nested_token: z.ZodType<JoseFeatureOptions['nestedToken']>;
};

const jwsSerializers = z.array(z.enum(JWS_SERIALIZERS)).optional();
const jweSerializers = z.array(z.enum(JWE_SERIALIZERS)).optional();
const noSerializers = unsupported('Builders and loaders serialize; list the serializers on them.');

function compression({ compression_methods }: { compression_methods?: 'DEF'[] }): {
  allowCompression?: true;
} {
  return compression_methods?.length ? { allowCompression: true } : {};
}

/** The sections that hold services. Each one's output is the module's option for it. */
export function serviceSections(
  algorithms: readonly { name: string }[],
  givenCheckers: Readonly<Record<string, CheckerInput>>,
): Sections {
  const checkers = checkerList(givenCheckers);
  const signing = { signature_algorithms: algorithmList([SIGNATURE_ALGORITHMS], algorithms) };
  const encrypting = {
    encryption_algorithms: algorithmList<EitherAlgorithm>(
      [KEY_ENCRYPTION, CONTENT_ENCRYPTION],
      algorithms,
    ).optional(),
    key_encryption_algorithms: algorithmList([KEY_ENCRYPTION], algorithms).optional(),
    content_encryption_algorithms: algorithmList([CONTENT_ENCRYPTION], algorithms).optional(),
    compression_methods: z.array(z.literal('DEF')).optional(),
  };
  const nesting = {
    ...signing,
    ...encrypting,
    jws_serializers: jwsSerializers,
    jwe_serializers: jweSerializers,
  };
  const convertNested = (
    entry: z.output<z.ZodObject<typeof nesting>>,
    context: z.RefinementCtx,
  ): NestedTokenOptions => ({
    signatureAlgorithms: entry.signature_algorithms,
    ...splitAlgorithms(entry, context),
    jwsSerializers: entry.jws_serializers,
    jweSerializers: entry.jwe_serializers,
  });

  return {
    checkers: section({
      claims: entries({ claims: checkers }, ({ claims }) => ({ claimCheckers: claims })),
      headers: entries({ headers: checkers }, ({ headers }) => ({ headerCheckers: headers })),
    }),
    jws: section({
      builders: entries(signing, (entry) => ({ signatureAlgorithms: entry.signature_algorithms })),
      loaders: entries(
        { ...signing, serializers: jwsSerializers, header_checkers: checkers },
        (entry) => ({
          signatureAlgorithms: entry.signature_algorithms,
          serializers: entry.serializers,
          headerCheckers: entry.header_checkers,
        }),
      ),
      verifiers: unsupported('A loader verifies; move these entries to jws.loaders.'),
      serializers: noSerializers,
    }),
    jwe: section({
      builders: entries(encrypting, splitAlgorithms),
      loaders: entries(
        { ...encrypting, serializers: jweSerializers, header_checkers: checkers },
        (entry, context) => ({
          ...splitAlgorithms(entry, context),
          ...compression(entry),
          serializers: entry.serializers,
          headerCheckers: entry.header_checkers,
        }),
      ),
      decrypters: unsupported('A loader decrypts; move these entries to jwe.loaders.'),
      serializers: noSerializers,
    }),
    nested_token: section({
      builders: entries(nesting, convertNested),
      loaders: entries(
        { ...nesting, jws_header_checkers: checkers, jwe_header_checkers: checkers },
        (entry, context) => ({
          ...convertNested(entry, context),
          ...compression(entry),
          jwsHeaderCheckers: entry.jws_header_checkers,
          jweHeaderCheckers: entry.jwe_header_checkers,
        }),
      ),
    }),
  };
}
