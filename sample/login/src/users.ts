import { randomUUID } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { JwtClaims, SessionClaimsResolver } from 'nestjs-jose';
import { database } from './database.js';

export interface User {
  id: string;
  email: string;
  hash: string;
  /** Counts the password's changes. */
  version: number;
}

@Injectable()
export class Users implements OnModuleInit {
  async onModuleInit(): Promise<void> {
    const sql = `CREATE TABLE IF NOT EXISTS users (
      id TEXT PRIMARY KEY,
      email TEXT NOT NULL UNIQUE,
      hash TEXT NOT NULL,
      version INTEGER NOT NULL DEFAULT 1
    )`;
    // On PostgreSQL it fails for the slower of two processes that start at once.
    await database.query(sql).catch(() => database.query(sql));
  }

  /** Gives undefined if the address is taken. */
  async add(email: string, hash: string): Promise<User | undefined> {
    const sql = `INSERT INTO users (id, email, hash) VALUES ($1, $2, $3)
      ON CONFLICT (email) DO NOTHING RETURNING *`;
    return (await database.query<User>(sql, randomUUID(), email, hash))[0];
  }

  async findBy(column: 'id' | 'email', value: string): Promise<User | undefined> {
    return (await database.query<User>(`SELECT * FROM users WHERE ${column} = $1`, value))[0];
  }

  async setPassword(id: string, hash: string): Promise<void> {
    await database.query(
      'UPDATE users SET hash = $1, version = version + 1 WHERE id = $2',
      hash,
      id,
    );
  }
}

export function claimsOf({ id, email, version }: User): { sub: string } & JwtClaims {
  return { sub: id, email, version };
}

/** Asked at each refresh. The version ends a session that a failed reset has left running. */
@Injectable()
export class CurrentClaims implements SessionClaimsResolver {
  constructor(private readonly users: Users) {}

  async resolve({ sub, version }: JwtClaims & { sub: string }): Promise<object | undefined> {
    const user = await this.users.findBy('id', sub);
    return user && user.version === version ? claimsOf(user) : undefined;
  }
}
