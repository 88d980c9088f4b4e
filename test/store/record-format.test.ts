import { z } from 'zod';
import { RecordFormat, RESTORE } from '../../lib/store/record-format.js';

const schema = z.object({ count: z.number() });
const format = new RecordFormat(1, schema);
const unreadable = (message: string) =>
  expect.objectContaining({ code: 'unreadable_record', message });

test('the version is written first, and is not read back', () => {
  const text = format.write({ count: 3 });
  expect(text).toBe('{"version":1,"count":3}');
  for (const record of [
    format.read(text, 'It'),
    format.tryRead(text),
    format.readUnlessDamaged(text, 'It'),
  ]) {
    expect(record).toEqual({ count: 3 });
  }
});

test('a schema that keeps unknown members rewrites the same bytes', () => {
  const open = new RecordFormat(1, z.custom<object>());
  const text = '{"version":1,"later":true,"count":3}';
  expect(open.write(open.read(text, 'It'))).toBe(text);
});

test.each([
  '',
  '{',
  'null',
  '[]',
  '{"count":3}',
  '{"version":1}',
  '{"version":0,"count":3}',
  '{"version":"1","count":3}',
  '{"version":{"toString":1},"count":3}',
])('%j is damaged', (text) => {
  expect(() => format.read(text, 'It')).toThrow(unreadable('It is damaged.'));
  expect(format.tryRead(text)).toBeUndefined();
  expect(format.readUnlessDamaged(text, 'It')).toBeUndefined();
});

test('a cure ends the message about damage', () => {
  expect(() => new RecordFormat(1, schema, RESTORE).read('{', 'It')).toThrow(
    unreadable('It is damaged. Restore it from a backup.'),
  );
});

test('a newer record is never read, even if its shape fits', () => {
  const text = '{"version":2,"count":3}';
  const error = unreadable(
    'It has format version 2. Upgrade nestjs-jose to read this newer format.',
  );
  expect(() => format.read(text, 'It')).toThrow(error);
  expect(() => format.readUnlessDamaged(text, 'It')).toThrow(error);
  expect(format.tryRead(text)).toBeUndefined();
});
