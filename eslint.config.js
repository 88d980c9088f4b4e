import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** A folder of `lib/` may import the ones before it, and no others. */
const LAYERS = [
  'common',
  'net',
  'store',
  'context',
  'keys',
  'tokens/checkers',
  'tokens/jws',
  'tokens/external-keys',
  'tokens/jwe',
  'tokens/nested',
  'tokens/claims',
  'tokens/revocation',
  'tokens/jwt',
  'tokens/opaque',
  'tokens/experimental',
  'providers',
  'requests',
  'sessions',
  'telemetry',
  'oauth',
  'atproto',
  'nest/guard',
  'nest/http',
  'nest/websockets',
  'nest/microservices',
  'nest/graphql',
  'nest/sessions',
  'nest/module',
  'nest/swagger',
  'nest/symfony',
  'passport',
  'testing',
  'cli',
];
const OTHER_ENTRIES = [
  'net/safe',
  'store/redis',
  'store/sql',
  'tokens/experimental',
  'oauth',
  'atproto',
  'passport',
  'testing',
];
const ONE_CLOCK = 'Time comes from common/clock.ts.';
const inLib = (folder) => `./lib/${folder}`;

const zones = [
  ...LAYERS.slice(0, -1).map((layer, index) => ({
    target: inLib(layer),
    from: [...LAYERS.slice(index + 1), 'index.ts'].map(inLib),
    message: 'Imports point to earlier layers only.',
  })),
  {
    target: LAYERS.slice(0, LAYERS.indexOf('nest/guard')).map(inLib),
    from: inLib('nest'),
    message: 'Imports point to earlier layers only.',
  },
  {
    target: [
      'index.ts',
      'nest',
      'sessions',
      'requests',
      'keys',
      'tokens/jwt',
      'tokens/opaque',
      'net/http-client.ts',
    ].map(inLib),
    from: [...OTHER_ENTRIES, 'cli'].map(inLib),
    message: 'The root entry loads nothing that belongs to another entry.',
  },
];

export default tseslint.config(
  { ignores: ['**/dist', '**/node_modules', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts', 'sample/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // `async` with no `await` is how a synchronous throw becomes a rejection.
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    files: ['lib/**/*.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { zones }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: ['@nestjs/*/*'], message: 'Nest may move its own files.' }] },
      ],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/nest/**', 'lib/passport/**', 'lib/*/*.module.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: ['@nestjs/*'], message: 'The core knows no framework.' }] },
      ],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/common/clock.ts'],
    rules: {
      'no-restricted-globals': ['error', { name: 'performance', message: ONE_CLOCK }],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: ONE_CLOCK },
        { object: 'process', property: 'hrtime', message: ONE_CLOCK },
        { object: 'process', property: 'uptime', message: ONE_CLOCK },
        { object: 'globalThis', property: 'performance', message: ONE_CLOCK },
      ],
      'no-restricted-syntax': [
        'error',
        { selector: 'NewExpression[callee.name="Date"][arguments.length=0]', message: ONE_CLOCK },
        {
          selector: 'ImportSpecifier[imported.name=/^(performance|hrtime|uptime)$/]',
          message: ONE_CLOCK,
        },
      ],
    },
  },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
);
