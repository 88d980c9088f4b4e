// An instance with a refresh route of its own, which tells Sessions nothing of its connections.
import { createServer } from 'node:http';
import { FileStore, JwtBuilder, Sessions } from 'nestjs-jose';

const { DIRECTORY, SECRET } = process.env;
const sessions = new Sessions({
  builder: new JwtBuilder({ keys: { secret: SECRET }, algorithm: 'HS256' }),
  store: new FileStore(DIRECTORY),
  storeSecret: SECRET,
  gracePeriod: '1s',
});
const server = createServer(async ({ url }, response) => {
  const outcome = await sessions.refresh(url.slice(1)).catch((error) => error);
  response.end(outcome.code ?? 'taken');
}).listen(0, '127.0.0.1', () => console.log(`${process.pid} is at ${server.address().port}.`));
