// Stands for the app around the client. The test plays the user, the storage and the clock: see stage.py.
import { createInterface } from "node:readline";
import type { Store } from "token-broker-client";

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();

export async function hear(): Promise<any> {
  const { done, value } = await lines.next();
  return done ? process.exit() : JSON.parse(value);
}

export function tell(message: object): void {
  console.log(JSON.stringify(message));
}

export async function ask(about: string, value?: unknown): Promise<any> {
  tell({ ask: about, value });
  const answer = await hear();
  if (answer.fails) throw new Error("the app's own function failed");
  return answer.value;
}

export const url = process.argv[2];
export const consent = JSON.parse(process.argv[3]);
export const token = () => ask("token");
export const openBrowser = (page: string) => ask("browser", page);
export const show = (value: unknown) => tell({ gives: { value } });
export const store: Store = {
  getItem: () => ask("load"),
  setItem: (_key, value) => ask("save", value),
  removeItem: () => ask("save", null),
};
