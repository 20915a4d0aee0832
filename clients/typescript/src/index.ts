export type { Api } from "./api.js";
export { Broker, type Options } from "./broker.js";
export { BrokerError } from "./errors.js";
export type { FlowOptions, Result, Store } from "./flows.js";
export { webCryptoSigner, type Signer } from "./proofs.js";
export type { Connection, Device, Flow, Provider, ProviderToken, Start } from "./records.js";
export type { CallOptions, Reply } from "./transport.js";
