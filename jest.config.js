export default {
  roots: ['<rootDir>/test', '<rootDir>/lib', '<rootDir>/sample'],
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  // These need more than `npm ci`, and have scripts of their own.
  testPathIgnorePatterns: ['/node_modules/', '/test/atproto-e2e/', '/test/package/', '/test/slow/'],
  modulePathIgnorePatterns: ['<rootDir>/test/[^/]+/node_modules', '<rootDir>/sample/[^/]+/dist'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true }], '\\.cts$': 'ts-jest' },
  moduleFileExtensions: ['js', 'mjs', 'cjs', 'ts', 'cts', 'json', 'node'],
  moduleNameMapper: {
    '^nestjs-jose$': '<rootDir>/lib/index.ts',
    '^nestjs-jose/(redis|sql)$': '<rootDir>/lib/store/$1/index.ts',
    '^nestjs-jose/experimental$': '<rootDir>/lib/tokens/experimental/index.ts',
    '^nestjs-jose/(\\w+)$': '<rootDir>/lib/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
    '^\\./require-module\\.cjs$': './require-module.cts',
    // Jest on Node 20 cannot require() the ESM-only version 9 that Fastify's adapter nests.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
  },
  reporters: ['default', '<rootDir>/test/support/no-skips-reporter.js'],
  coverageProvider: 'v8',
  collectCoverageFrom: ['lib/**/*.ts'],
  coverageReporters: ['text-summary', 'html'],
  maxWorkers: 2,
  testTimeout: 30_000,
  workerIdleMemoryLimit: '1GB',
  // A worker with such a heap needs more than the default half second to exit.
  workerGracefulExitTimeout: 5000,
};
