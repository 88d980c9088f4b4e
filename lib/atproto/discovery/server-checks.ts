import { quote } from '../../common/text.js';
import { checkUrl } from '../../net/safe/address-rules.js';
import { isOrigin } from '../../oauth/network-options.js';
import { readDocument } from '../../oauth/protocol/responses.js';
import type { SafeFetch } from '../../net/safe/safe-fetch.js';
import { readServerMetadata, type ServerMetadata } from '../../oauth/protocol/server-directory.js';
import { DiscoveryError, inStep } from './discovery-error.js';

const ENDPOINTS = [
  'authorization_endpoint',
  'token_endpoint',
  'pushed_authorization_request_endpoint',
];
const MUST_LIST = {
  response_types_supported: ['code'],
  grant_types_supported: ['authorization_code', 'refresh_token'],
  code_challenge_methods_supported: ['S256'],
  scopes_supported: ['atproto'],
  token_endpoint_auth_methods_supported: ['none', 'private_key_jwt'],
  token_endpoint_auth_signing_alg_values_supported: ['ES256'],
  dpop_signing_alg_values_supported: ['ES256'],
};
const MUST_BE_TRUE = [
  'require_pushed_authorization_requests',
  'authorization_response_iss_parameter_supported',
  'client_id_metadata_document_supported',
];

/** The issuer that guards a PDS. With `orItself`, a server that is no PDS is taken as the issuer. */
export function fetchIssuerOf(pds: string, http: SafeFetch, orItself = false): Promise<string> {
  const refusal = (problem: string): DiscoveryError =>
    new DiscoveryError('resource_metadata', `The metadata of ${quote(pds)} ${problem}.`);
  return inStep('resource_metadata', async () => {
    const response = await http.fetch(`${pds}/.well-known/oauth-protected-resource`);
    if (orItself && response.status === 404) return pds;
    const { resource, authorization_servers: issuers } = await readDocument(response);
    if (resource !== pds && resource !== `${pds}/`) throw refusal(`is about ${quote(resource)}`);
    const [issuer, ...others] = Array.isArray(issuers) ? (issuers as unknown[]) : [];
    if (!isOrigin(issuer) || others.length > 0) {
      throw refusal('must name exactly one origin in authorization_servers');
    }
    return checkUrl(issuer, http.settings).origin;
  });
}

export function fetchServerMetadata(issuer: string, http: SafeFetch): Promise<ServerMetadata> {
  return inStep('authorization_server', async () => {
    const response = await http.fetch(`${issuer}/.well-known/oauth-authorization-server`);
    const server = await readServerMetadata(response, issuer);
    const problems = problemsOf(server).join('; ');
    if (problems) throw new DiscoveryError('authorization_server', `${problems}.`);
    for (const name of ENDPOINTS) checkUrl(server[name] as string, http.settings);
    return server;
  });
}

function problemsOf(server: ServerMetadata): string[] {
  const lists = (name: string, value: string): boolean =>
    Array.isArray(server[name]) && server[name].includes(value);
  const problems = [
    ...ENDPOINTS.filter((name) => typeof server[name] !== 'string').map(
      (name) => `${name} is missing`,
    ),
    ...Object.entries(MUST_LIST).flatMap(([name, values]) =>
      values.filter((value) => !lists(name, value)).map((value) => `${name} lacks ${value}`),
    ),
    ...MUST_BE_TRUE.filter((name) => server[name] !== true).map((name) => `${name} is not true`),
  ];
  if (lists('token_endpoint_auth_signing_alg_values_supported', 'none')) {
    problems.push('token_endpoint_auth_signing_alg_values_supported has none');
  }
  if (server.require_request_uri_registration === false) {
    problems.push('require_request_uri_registration is false');
  }
  return problems;
}
