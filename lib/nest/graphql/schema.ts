export type FieldFunction = (
  root: unknown,
  args: unknown,
  context: unknown,
  info: unknown,
) => unknown;

export interface Field {
  name: string;
  subscribe?: FieldFunction;
  resolve?: FieldFunction;
}

interface TypeWithFields {
  getFields(): Record<string, Field>;
  getInterfaces(): readonly { name: string }[];
}

/** The part of `GraphQLSchema` that this package uses. */
export interface Schema {
  getSubscriptionType(): TypeWithFields | null | undefined;
  getTypeMap(): Record<string, Partial<TypeWithFields>>;
}
