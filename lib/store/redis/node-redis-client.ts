import {
  type Client,
  type Command,
  type NodeRedisClient,
  type Primary,
  primaryOn,
  slotOf,
} from './clients.js';

interface Single {
  isOpen?: boolean;
  isReady?: boolean;
  sendCommand(args: string[]): Promise<unknown>;
}

interface Pool extends Single {
  execute<T>(work: (client: Single) => Promise<T>): Promise<T>;
}

interface Cluster {
  masters: unknown[];
  slots: ({ master: unknown } | undefined)[];
  nodeClient(node: unknown): Promise<Single> | Single;
  sendCommand(key: string | undefined, isReadonly: false, args: string[]): Promise<unknown>;
}

interface Sentinel {
  getMasterNode(): unknown;
  use<T>(work: (lent: Pick<Sentinel, 'sendCommand'>) => Promise<T>): Promise<T>;
  sendCommand(isReadonly: false, args: string[]): Promise<unknown>;
}

const argsOf = (command: Command): string[] => command.map(String);

/** No command is marked read-only, so that none goes to a replica. */
export function fromNodeRedis(given: NodeRedisClient): Client {
  const client = given as Single;
  const primary = primaryOf(client);
  return {
    status: () =>
      client.isOpen === false ? 'end' : client.isReady === false ? 'connecting' : 'ready',
    send: primary.send,
    withPrimary: (_key, work) =>
      'totalClients' in client
        ? (client as Single as Pool).execute((lent) => work(primaryOf(lent)))
        : work(primary),
    primaries: async () => [primary],
    ...('nodeClient' in given && clusterParts(given as unknown as Cluster)),
    ...('getMasterNode' in given && sentinelParts(given as unknown as Sentinel)),
  };
}

function primaryOf(client: Single): Primary {
  return primaryOn(client, (command) => client.sendCommand(argsOf(command)));
}

function clusterParts(cluster: Cluster): Partial<Client> {
  const connect = async (node: unknown): Promise<Primary> =>
    primaryOf(await cluster.nodeClient(node));
  return {
    send: (command, key) => cluster.sendCommand(key, false, argsOf(command)),
    async withPrimary(key, work) {
      const shard = cluster.slots[slotOf(key)];
      if (!shard) throw new Error('CLUSTERDOWN No primary is known for the key.');
      return work(await connect(shard.master));
    },
    primaries: () => Promise.all(cluster.masters.map(connect)),
  };
}

function sentinelParts(sentinel: Sentinel): Partial<Client> {
  const send: Primary['send'] = (command) => sentinel.sendCommand(false, argsOf(command));
  return {
    send,
    withPrimary: (_key, work) =>
      sentinel.use((lent) =>
        work({
          connection: lent,
          send: (command) => lent.sendCommand(false, argsOf(command)),
          session: () => JSON.stringify(sentinel.getMasterNode()),
        }),
      ),
    primaries: async () => [{ send }],
  };
}
