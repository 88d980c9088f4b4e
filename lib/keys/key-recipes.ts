export const CURVES = {
  EC: ['P-256', 'P-384', 'P-521', 'secp256k1'],
  OKP: ['Ed25519', 'X25519', 'Ed448', 'X448'],
} as const satisfies Record<string, KeyCurve[]>;

export const MAX_KEY_BITS = 16_384;

/** The `kty` of a key. */
export type JwkType = 'oct' | 'RSA' | 'EC' | 'OKP';
/** The `crv` of an EC or OKP key. */
export type KeyCurve =
  'P-256' | 'P-384' | 'P-521' | 'secp256k1' | 'Ed25519' | 'X25519' | 'Ed448' | 'X448';

/** What an algorithm asks of its keys. */
export interface KeyRequirements {
  /** The value of the `alg` header. */
  readonly name: string;
  /** The `kty` values that it takes. */
  readonly keyTypes: readonly string[];
  /** The `crv` values that it takes. Default: any. */
  readonly curves?: readonly string[];
  /** The least size of an RSA modulus or a symmetric key. Default: 2048 for RSA. */
  readonly minKeyBits?: number;
  /** Their greatest size. Default: no limit. */
  readonly maxKeyBits?: number;
  /** Values besides `name` that a key's own `alg` may have. */
  readonly aliases?: readonly string[];
}

/** The key to make for an algorithm, when nothing else is asked for. */
export interface KeyRecipe {
  type: JwkType;
  use: 'sig' | 'enc';
  alg: string;
  curve?: KeyCurve;
  bits?: number;
  /** The algorithm takes no other size or curve. */
  exact?: boolean;
}

const recipes = new Map<string, KeyRecipe>();

function add(names: string[], recipe: Omit<KeyRecipe, 'alg'> & { alg?: string }): void {
  for (const name of names) recipes.set(name, { alg: name, ...recipe });
}

for (const bits of [256, 384, 512]) {
  add([`HS${bits}`], { type: 'oct', use: 'sig', bits });
  add([`RS${bits}`, `PS${bits}`], { type: 'RSA', use: 'sig' });
  add([`RSA-OAEP-${bits}`], { type: 'RSA', use: 'enc' });
}
add(['ES256'], { type: 'EC', use: 'sig', curve: 'P-256', exact: true });
add(['ES384'], { type: 'EC', use: 'sig', curve: 'P-384', exact: true });
add(['ES512'], { type: 'EC', use: 'sig', curve: 'P-521', exact: true });
add(['ES256K'], { type: 'EC', use: 'sig', curve: 'secp256k1', exact: true });
add(['EdDSA', 'Ed25519'], { type: 'OKP', use: 'sig', curve: 'Ed25519', exact: true });
add(['RSA-OAEP'], { type: 'RSA', use: 'enc' });
add(['ECDH-ES'], { type: 'EC', use: 'enc', curve: 'P-256' });
add(['dir'], { type: 'oct', use: 'enc', bits: 256 });
for (const bits of [128, 192, 256]) {
  const aes = { type: 'oct', use: 'enc', bits, exact: true } as const;
  add([`A${bits}KW`, `A${bits}GCMKW`], aes);
  add([`A${bits}GCM`], { ...aes, alg: 'dir' });
  add([`A${bits}CBC-HS${bits * 2}`], { ...aes, alg: 'dir', bits: bits * 2 });
  add([`PBES2-HS${bits * 2}+A${bits}KW`], { type: 'oct', use: 'enc', bits: 256 });
  add([`ECDH-ES+A${bits}KW`], { type: 'EC', use: 'enc', curve: 'P-256' });
}

/** By algorithm name. A content encryption algorithm stands for a `dir` key of its size. */
export const KEY_RECIPES: ReadonlyMap<string, KeyRecipe> = recipes;
