export { FirebaseStrategy, type FirebaseStrategyOptions } from './firebase.strategy.js';
export {
  JoseStrategy,
  type JoseStrategyOptions,
  type VerifiedCallback,
  type VerifyCallback,
  type VerifyCallbackWithRequest,
} from './jose.strategy.js';
export type { StrategyOptions } from './strategy-options.js';
export { StrategyRefusal } from './strategy-refusal.js';
