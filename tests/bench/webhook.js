// What a peer's worker does with a job: it signs and posts it, as laterd would.
import assert from 'node:assert/strict';
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';

const SECRET = randomBytes(32);

export const agentFor = ({ ca }) => new (ca ? https : http).Agent({ keepAlive: true, ca });

export async function sendWebhook(agent, id, { url, payload }) {
  const [time, body] = [Math.floor(Date.now() / 1000), JSON.stringify(payload)];
  const signature = createHmac('sha256', SECRET).update(`${id}.${time}.${body}`).digest('base64');
  const headers = {
    'webhook-id': id,
    'webhook-timestamp': time,
    'webhook-signature': `v1,${signature}`,
  };
  const client = agent.protocol === 'https:' ? https : http;
  const request = client.request(url, { method: 'POST', headers, agent });
  const [reply] = await once(request.end(body), 'response');
  assert.equal(reply.resume().statusCode, 204);
}
