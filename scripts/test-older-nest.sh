#!/usr/bin/env bash
# Runs the suites that touch Nest on version 10 or 11, in a copy of this checkout.
set -euo pipefail

major=${1:?Give a version of Nest: 10 or 11}
case $major in
  10) others=(@nestjs/{graphql,apollo,mercurius}@12 @nestjs/{passport,jwt}@10 @nestjs/terminus@11 @nestjs/swagger@8
    @apollo/server@4 @as-integrations/fastify@2 mercurius@14 @mercuriusjs/{federation,gateway}@3
    fastify@4 express@4 @fastify/static@7) ;;
  11) others=(@nestjs/{graphql,apollo,mercurius}@13 @nestjs/{passport,jwt,terminus,swagger}@11) ;;
esac

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents -t "$copy"
cd "$copy"

npm install --save-dev --ignore-scripts --legacy-peer-deps --prefer-offline \
  @nestjs/{common,core,testing,websockets,microservices}@"$major" \
  @nestjs/platform-{express,fastify,socket.io,ws}@"$major" "${others[@]}"
grep -q "\"version\": \"$major\." node_modules/@nestjs/core/package.json

# That mapping is for Nest 12's Fastify. On older ones it gives packages a version that they cannot use.
sed -i '/path-to-regexp/d' jest.config.js
node scripts/build.js --no-types
npm run jest -- test/e2e test/nest/ test/passport test/atproto/module test/sessions/{routes,cookies,identity} \
  --testPathIgnorePatterns bundle-config
