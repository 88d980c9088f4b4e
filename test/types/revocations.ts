// Compiled, and never run.
import { type RevocableSubject, Revocations } from 'nestjs-jose';

declare const revocations: Revocations, sessionId: string | undefined;
declare const users: { iss: string; sub: string }[];

export async function keepOneSession(user: RevocableSubject) {
  await revocations.revokeSubject(user, { except: sessionId });
  // @ts-expect-error The id goes in an object.
  await revocations.revokeSubject(user, 'an-id');
  // @ts-expect-error The option is misspelt.
  await revocations.revokeSubject(user, { exept: sessionId });
}

// Written when revokeSubject had one parameter.
export const asCallback = users.map(revocations.revokeSubject.bind(revocations));

export class Audited extends Revocations {
  override async revokeSubject(subject: RevocableSubject, reason?: string) {
    console.log(reason);
    await super.revokeSubject(subject);
  }
}
