// Turns a release's API report into a module that uses everything in it, against today's package.
// Each exported `X` is declared again as `was_X`. Inside, the names of other exports mean today's
// types, as they would in a user's program, so a change is reported once, where it was made.
import { createRequire } from 'node:module';
import type * as TS from 'typescript';

// Required, not imported: Jest would scan the whole compiler for its export names.
export const ts: typeof TS = createRequire(import.meta.url)('typescript');

/** The text of each entry point's report, by the report's name, such as `index` or `redis`. */
export type Reports = Record<string, string>;

/** Some code of the module, and the export or member that an error in it is about. */
export interface Use {
  subject: string;
  code: string;
}

type Declaration = TS.Statement & { name: TS.Identifier };
type Generic = { typeParameters?: readonly TS.TypeParameterDeclaration[] };

/** A report does not tell these classes from those that are values too. */
const EXPORTED_AS_TYPES = ['Session'];
/** Users look types up in these and hold no value of them, so they may gain members. */
const TABLES = ['JoseEventMap'];

export const importPath = (entry: string) =>
  entry === 'index' ? 'nestjs-jose' : `nestjs-jose/${entry}`;

const has = (node: TS.Node, kind: TS.SyntaxKind) =>
  ts.canHaveModifiers(node) && Boolean(ts.getModifiers(node)?.some((each) => each.kind === kind));
const isExported = (node: TS.Node) => has(node, ts.SyntaxKind.ExportKeyword);
const isAbstract = (node: TS.Node) => has(node, ts.SyntaxKind.AbstractKeyword);

const nameOf = (node: TS.Statement) =>
  (ts.isVariableStatement(node)
    ? node.declarationList.declarations[0].name
    : (node as Declaration).name
  ).getText();

function statementsOf(report: string) {
  const code = /^```ts\n(.*)^```/ms.exec(report)![1];
  return [...ts.createSourceFile('report.d.ts', code, ts.ScriptTarget.Latest, true).statements];
}

const exportsOf = (report: string) => [
  ...new Set(statementsOf(report).filter(isExported).map(nameOf)),
];

const angled = (items: string[]) => (items.length > 0 ? `<${items.join(', ')}>` : '');
const typeParameters = (...owners: Generic[]) =>
  angled(owners.flatMap((owner) => owner.typeParameters ?? []).map((each) => each.getText()));
const typeArguments = ({ typeParameters = [] }: Generic) =>
  angled(typeParameters.map((each) => each.name.text));

/** Calls `callee` with the old signature's arguments, and expects its result. */
function calls(callee: string, signature: TS.SignatureDeclaration, self = '', owner: Generic = {}) {
  const { parameters, type } = signature;
  const required = parameters.filter((each) => !each.questionToken);
  return [...new Set([parameters.length, required.length])].map((count) => {
    const given = parameters.slice(0, count);
    const head = `(${self}${given.map((each) => each.getText()).join(', ')})`;
    const values = given.map((each) => `${each.dotDotDotToken ? '...' : ''}${each.name.getText()}`);
    const call = `${callee}${typeArguments(signature)}(${values.join(', ')})`;
    return `${typeParameters(owner, signature)}${head}${type ? `: ${type.getText()}` : ''} => ${call};`;
  });
}

function usesOfMember(owner: TS.ClassDeclaration, member: TS.ClassElement): string[] {
  const name = nameOf(owner);
  const type = name + typeArguments(owner);
  if (ts.isConstructorDeclaration(member)) {
    return isAbstract(owner) ? [] : calls(`new ${type}`, member, '', owner);
  }
  const self = `self: ${type}, `;
  const key = member.name!.getText();
  const holder = has(member, ts.SyntaxKind.StaticKeyword) ? name : 'self';
  const access = key.startsWith('[') ? holder + key : `${holder}.${key}`;
  if (ts.isMethodDeclaration(member)) {
    return calls(access + (member.questionToken ? '!' : ''), member, self, owner);
  }
  const { type: value, questionToken } = member as TS.PropertyDeclaration;
  const valueType = `(${value!.getText()})${questionToken ? ' | undefined' : ''}`;
  const read = `(function ${typeParameters(owner)}(${self}): ${valueType} { return ${access}; });`;
  const write = `${typeParameters(owner)}(${self}value: ${valueType}) => (${access} = value);`;
  const isWritable =
    ts.isPropertyDeclaration(member) && !has(member, ts.SyntaxKind.ReadonlyKeyword);
  return isWritable ? [read, write] : [read];
}

/** What had the old type still has today's: nothing is narrowed, and nothing new is required. */
function oldValueFits(node: Declaration & Generic) {
  const type = nameOf(node) + typeArguments(node);
  return `${typeParameters(node)}(value: was_${type}): ${type} => value;`;
}

function usesOfClass(node: TS.ClassDeclaration, all: TS.Statement[]): Use[] {
  const name = nameOf(node);
  const base = node.heritageClauses?.find(({ token }) => token === ts.SyntaxKind.ExtendsKeyword)
    ?.types[0];
  const hiddenBase = all
    .filter(ts.isClassDeclaration)
    .find((each) => !isExported(each) && nameOf(each) === base?.expression.getText());
  const inherited = hiddenBase?.members.filter((each) => !ts.isConstructorDeclaration(each)) ?? [];
  const codes = EXPORTED_AS_TYPES.includes(name) ? [] : [`void ${name};`];
  if (base) {
    const self = `self: ${name}${typeArguments(node)}`;
    codes.push(`${typeParameters(node)}(${self}): ${base.getText()} => self;`);
  }
  // Users implement such a class, so it may gain no member that they would have to write.
  if (node.members.some(isAbstract)) {
    const members = node.members.filter(isAbstract).map((each) => each.getText());
    const body = members.join('\n').replace(/^abstract /gm, '');
    codes.push(`declare class Own${name} extends ${name} { ${body} }`);
    codes.push(oldValueFits(node as Declaration));
  }
  return [
    ...codes.map((code) => ({ subject: name, code })),
    ...[...node.members, ...inherited].flatMap((member) => {
      const subject = `${name}.${member.name?.getText() ?? 'constructor'}`;
      return usesOfMember(node, member).map((code) => ({ subject, code }));
    }),
  ];
}

function usesOfExport(node: TS.Statement, all: TS.Statement[]): Use[] {
  const subject = nameOf(node);
  if (ts.isClassDeclaration(node)) return usesOfClass(node, all);
  if (ts.isFunctionDeclaration(node))
    return calls(subject, node).map((code) => ({ subject, code }));
  if (ts.isVariableStatement(node)) {
    return [{ subject, code: `(): typeof was_${subject} => ${subject};` }];
  }
  return TABLES.includes(subject) ? [] : [{ subject, code: oldValueFits(node as Declaration) }];
}

/** The module for one entry point of a release, piece by piece. */
export function usesOfReport(reports: Reports, entry: string): Use[] {
  const statements = statementsOf(reports[entry]);
  const importOf = (subject: string, from: string) => ({
    subject,
    code: `import { ${subject} } from '${importPath(from)}';`,
  });
  const others = Object.keys(reports)
    .sort((a, b) => Number(b === 'index') - Number(a === 'index'))
    .map((name) => ({ name, exports: exportsOf(reports[name]) }));

  const uses = statements.flatMap((node): Use[] => {
    if (ts.isImportDeclaration(node)) return [{ subject: 'imports', code: node.getText() }];
    const subject = nameOf(node);
    if (isExported(node)) {
      const renamed = node.getText().replace(/^export ((?:abstract )?\w+) /, 'declare $1 was_');
      return [{ subject, code: renamed }, ...usesOfExport(node, statements)];
    }
    // A report repeats what it takes from other entry points.
    const home = others.find(({ exports }) => exports.includes(subject));
    return [home ? importOf(subject, home.name) : { subject, code: `declare ${node.getText()}` }];
  });
  return [...exportsOf(reports[entry]).map((name) => importOf(name, entry)), ...uses];
}
