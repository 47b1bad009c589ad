// Takes a payload out of a job's JSON, or puts one in, as text: JSON.parse would round big integers.

/**
 * @param {string} json A job, as the API writes it.
 * @returns {string|undefined}
 */
export function payloadOf(json) {
  let depth = 0;
  let start = -1;
  let quoted = false;
  for (let at = 0; at < json.length; at++) {
    const char = json[at];
    if (quoted) {
      if (char === '\\') at++;
      else if (char === '"') quoted = false;
    } else if (depth === 1 && start >= 0 && ',}'.includes(char)) {
      return json.slice(start, at);
    } else if (char === '"') {
      quoted = true;
      if (depth === 1 && json.startsWith('"payload":', at)) start = at + '"payload":'.length;
    } else if ('{['.includes(char)) {
      depth++;
    } else if ('}]'.includes(char)) {
      depth--;
    }
  }
  return undefined;
}

/**
 * @param {object} fields One at least.
 * @param {string} payload It must be one JSON value, or it could add fields to the job.
 * @returns {string}
 */
export function withPayload(fields, payload) {
  try {
    JSON.parse(payload);
  } catch (cause) {
    throw new Error(`The payload is not JSON: ${/** @type {Error} */ (cause).message}`, { cause });
  }
  return `${JSON.stringify(fields).slice(0, -1)},"payload":${payload}}`;
}
