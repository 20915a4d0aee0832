export { Broker } from "./broker.js";
export { BrokerError } from "./errors.js";
export { webCryptoSigner } from "./proofs.js";
