// Compares a release's API reports with the types in dist/.
import { resolve } from 'node:path';
import type * as TS from 'typescript';
import { importPath, type Reports, ts, type Use, usesOfReport } from './uses-of-report.js';

/** Users write these, so they may take more. Users read the others, whose members may not. */
const WRITTEN_BY_USERS = /(Options|Overrides|Input|Config)$/;

function compile(sources: Map<string, string>) {
  const options: TS.CompilerOptions = {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => sources.get(resolve(name)) ?? ts.sys.readFile(name);
  return ts.createProgram([...sources.keys()], options, host);
}

function subjectAt(uses: Use[], position: number) {
  let end = 0;
  return uses.find(({ code }) => (end += code.length + 1) > position)!.subject;
}

/**
 * What the compiler lets pass: an option that is gone, at any depth, and a member of a result
 * that may now be absent or of another kind. A union of texts or numbers may grow.
 */
function lostMembers(checker: TS.TypeChecker, name: string, was: TS.Type, today: TS.Type) {
  const found: string[] = [];
  const open = new Set<TS.Type>();
  const partsOf = (type: TS.Type) => (type.isUnion() ? type.types : [type]);
  const isObject = (type: TS.Type) =>
    type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
  /** The report declares such a type anew, so it is compared member by member. */
  const isUnnamed = (type: TS.Type) =>
    type.isIntersection() ||
    type.isTypeParameter() ||
    (isObject(type) && (type as TS.ObjectType).objectFlags & ts.ObjectFlags.Anonymous);
  const signaturesOf = (type: TS.Type) => [
    ...type.getCallSignatures(),
    ...type.getConstructSignatures(),
  ];
  const typesOf = (symbols: readonly (TS.Symbol | undefined)[]) =>
    symbols.flatMap((symbol) => (symbol ? [checker.getTypeOfSymbol(symbol)] : []));
  const isOfLanguage = (member: TS.Symbol) =>
    member.declarations?.some((each) => each.getSourceFile().fileName.includes('/typescript/lib/'));
  const isWider = (old: TS.Type, now: TS.Type) =>
    partsOf(now).some(
      (part) =>
        !((isObject(part) || part.isTypeParameter()) && partsOf(old).some(isUnnamed)) &&
        !checker.isTypeAssignableTo(part, checker.getBaseTypeOfLiteralType(old)),
    );

  function compare(path: string, old: TS.Type, candidates: TS.Type[], isRead: boolean) {
    // A type that has become generic means its default to a program that gives no argument.
    const now = candidates.flatMap(partsOf).flatMap((each) => partsOf(each.getDefault() ?? each));
    // A hook whose parameter is `never` may declare any type for it.
    if (now.some((each) => each.flags & ts.TypeFlags.Never)) return;
    for (const part of partsOf(old).filter(isObject)) {
      if (now.includes(part) || open.has(part)) continue;
      open.add(part);
      compareMembers(path, part, now, isRead);
      compareSignatures(path, part, now);
      const item = part.getNumberIndexType();
      const items = now.flatMap((each) => each.getNumberIndexType() ?? []);
      if (item) compare(`${path}[]`, item, items, isRead);
      open.delete(part);
    }
  }

  function compareMembers(path: string, old: TS.Type, now: TS.Type[], isRead: boolean) {
    for (const member of old.getProperties().filter((each) => !isOfLanguage(each))) {
      const place = `${path}.${member.name}`;
      const type = checker.getTypeOfSymbol(member);
      const members = now.flatMap((each) => each.getProperties());
      const types = typesOf(members.filter((each) => each.escapedName === member.escapedName));
      if (types.length === 0) found.push(`${place}: It is gone.`);
      else if (isRead && types.every((each) => isWider(type, each))) {
        found.push(`${place}: It may now be ${checker.typeToString(types[0])}.`);
      } else compare(place, type, types, isRead);
    }
  }

  function compareSignatures(path: string, old: TS.Type, now: TS.Type[]) {
    const signatures = now.flatMap(signaturesOf);
    for (const signature of signaturesOf(old)) {
      for (const [at, type] of typesOf(signature.parameters).entries()) {
        const types = typesOf(signatures.map((each) => each.parameters[at]));
        compare(`${path}(${signature.parameters[at].name})`, type, types, false);
      }
      const results = signatures.map((each) => each.getReturnType());
      compare(`${path}()`, signature.getReturnType(), results, false);
    }
  }

  const isInterface = Boolean(was.symbol?.flags & ts.SymbolFlags.Interface);
  compare(name, was, [today], isInterface && !WRITTEN_BY_USERS.test(name));
  return found;
}

function lostMembersOfModule(checker: TS.TypeChecker, file: TS.SourceFile) {
  const { Alias, Type, Value } = ts.SymbolFlags;
  const symbols = checker.getSymbolsInScope(file, Alias | Type | Value);
  return symbols
    .filter(({ name }) => name.startsWith('was_'))
    .flatMap((was) => {
      const name = was.name.slice('was_'.length);
      const today = checker.getAliasedSymbol(symbols.find((each) => each.name === name)!);
      // The compiler has reported its import.
      if (checker.isUnknownSymbol(today)) return [];
      const lostFrom = (typeOf: (symbol: TS.Symbol) => TS.Type) =>
        lostMembers(checker, name, typeOf(was), typeOf(today));
      return [
        ...(was.flags & Type ? lostFrom(checker.getDeclaredTypeOfSymbol) : []),
        ...(was.flags & Value ? lostFrom(checker.getTypeOfSymbol) : []),
      ];
    });
}

/** Each way in which today's package fails the reports, as `<import path> <name>: <why>`. */
export function brokenPromises(reports: Reports): string[] {
  const modules = Object.keys(reports).map((entry) => ({
    entry,
    // No such file is written. From inside this package, its own name leads to dist/.
    path: resolve(`test/releases/${entry}.surface.ts`),
    uses: usesOfReport(reports, entry),
  }));
  const program = compile(
    new Map(modules.map(({ path, uses }) => [path, uses.map(({ code }) => code).join('\n')])),
  );
  return modules.flatMap(({ entry, path, uses }) => {
    const file = program.getSourceFile(path)!;
    const errors = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ].map(
      ({ start, messageText }) =>
        `${subjectAt(uses, start!)}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
    const problems = new Set([...errors, ...lostMembersOfModule(program.getTypeChecker(), file)]);
    return [...problems].map((problem) => `${importPath(entry)} ${problem}`);
  });
}
