import { type KeyRecord, KeyRepository } from '../../store/key-repository.js';

/** Stands in for a user's repository class, whose instance Nest may make after ours. */
export class InjectedKeyRepository extends KeyRepository {
  constructor(private readonly instance: () => KeyRepository) {
    super();
  }

  async list(set: string): Promise<KeyRecord[]> {
    return this.instance().list(set);
  }

  async get(set: string, kid: string): Promise<KeyRecord | undefined> {
    return this.instance().get(set, kid);
  }

  async add(set: string, record: KeyRecord): Promise<boolean> {
    return this.instance().add(set, record);
  }

  async set(set: string, record: KeyRecord): Promise<void> {
    return this.instance().set(set, record);
  }

  async remove(set: string, kid: string): Promise<void> {
    return this.instance().remove(set, kid);
  }
}
