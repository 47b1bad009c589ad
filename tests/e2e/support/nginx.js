// A real nginx: in front of laterd, or with TLS as one host whose routes fail in different ways.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';

import { hang, newCertificate, newFolder, startReceiver, until } from './harness.js';
import { blocksOf } from './pages.js';

async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

const accepts = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(socket.destroy()));
    socket.on('error', () => resolve(false));
  });

// `server` gives the directives of the one server, from nginx's folder. Its log is `requests` there.
async function serve(t, listenOptions, server) {
  const [folder, port] = [newFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  chmodSync(folder, 0o777);
  writeFileSync(
    `${folder}/nginx.conf`,
    `daemon off; master_process off; pid ${folder}/pid; error_log ${folder}/errors;
    events {}
    http {
      ${temporary.map((name) => `${name}_temp_path ${folder};`).join(' ')}
      log_format brief '$msec $status $http_laterd_job_id';
      access_log ${folder}/requests brief;
      server {
        listen 127.0.0.1:${port} ${listenOptions};
        ${server(folder)}
      }
    }`,
  );
  const child = spawn('nginx', ['-e', `${folder}/errors`, '-c', `${folder}/nginx.conf`], {
    stdio: 'ignore',
    env: { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` },
  });
  t.after(() => child.kill('SIGKILL'));
  await until(() => accepts(port));
  return { folder, port };
}

// The two locations of the docs, in front of a daemon.
export async function startProxy(t, daemon) {
  const [recipe, plain] = blocksOf('docs/proxy.md', 'nginx');
  const locations = recipe + plain.replace('/laterd/', '/ops/queue/');
  const { port } = await serve(t, '', () =>
    locations.replaceAll('http://127.0.0.1:7420', daemon.url),
  );
  const url = `http://127.0.0.1:${port}`;
  return { recipe: `${url}/laterd`, plain: `${url}/ops/queue` };
}

// A path that starts with /429, /502, /503, /504 or /hang fails so, unless its query is `ok`.
export async function startNginx(t) {
  const [{ file, keyFile }, stuck] = [newCertificate(), await startReceiver(t, hang)];
  const { folder, port } = await serve(
    t,
    'ssl',
    (own) => `
      ssl_certificate ${file};
      ssl_certificate_key ${keyFile};
      if ($args = ok) { return 200; }
      location /429 { add_header Retry-After 30 always; return 429; }
      location /502 { proxy_pass http://unix:${own}/nobody; }
      location /503 { return 503; }
      location /504 { proxy_pass ${stuck.url}; proxy_read_timeout 500ms; }
      location /hang { proxy_pass ${stuck.url}; proxy_read_timeout 1h; }
      location / { return 200; }`,
  );

  const answered = () =>
    readFileSync(`${folder}/requests`, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split(' '))
      .map(([at, status, id]) => ({ at: at * 1000, status: Number(status), id }));
  return { url: `https://127.0.0.1:${port}`, caFile: file, answered };
}
