"""Does what systemd does for a socket unit.

hold CONTROL ADDRESS...  listens on each (HOST:0 or a path), prints the ports, and keeps the sockets
run CONTROL COMMAND...   becomes the command, with those sockets passed to it
"""
import os
import socket
import sys

mode, path, *rest = sys.argv[1:]
if mode == "hold":
    held = [
        socket.create_server(address, family=socket.AF_UNIX, backlog=1024)
        if address.startswith("/")
        else socket.create_server((address.split(":")[0], 0), backlog=1024)
        for address in rest
    ]
    control = socket.create_server(path, family=socket.AF_UNIX)
    print(*(each.getsockname()[1] for each in held if each.family != socket.AF_UNIX), flush=True)
    while True:
        with control.accept()[0] as taker:
            socket.send_fds(taker, [b"."], [each.fileno() for each in held])

with socket.socket(socket.AF_UNIX) as control:
    control.connect(path)
    passed = socket.recv_fds(control, 1, 16)[1]
for number, descriptor in enumerate(passed, 3):
    os.dup2(descriptor, number)
    os.close(descriptor)
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len(passed)))
os.execv(rest[0], rest)
