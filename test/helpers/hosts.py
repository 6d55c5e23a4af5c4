"""Hosts in network namespaces, on a private bridge that can lose packets or be cut in two.

A script that uses `Hosts` is started by `sealed`, in a namespace with no way out. All that it
makes there, processes included, ends with it.
"""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

# Debian keeps `ip` and `nft` off a user's PATH.
_PATH = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_OWN_ADDRESS = "10.77.0.1"
_FILTER = """
table bridge faults {{}}
delete table bridge faults
table bridge faults {{
  chain between_hosts {{
    type filter hook forward priority 0
    {rules}
  }}
}}
"""


def sealed(*command):
    """The command, in namespaces of its own, where DDS may use every interface that it finds."""
    settings = ["ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "ROS_DOMAIN_ID=0"]
    # Shared memory would carry messages round the bridge.
    settings += ["FASTDDS_BUILTIN_TRANSPORTS=UDPv4", f"PATH={_PATH}"]
    unset = ["-u", "ROS_STATIC_PEERS", "-u", "ROS_DISCOVERY_SERVER", "-u", "ROS_LOCALHOST_ONLY"]
    as_root = ["--map-root-user"] if os.geteuid() else []
    return ["env", *unset, *settings, *_UNSHARE, *as_root, *map(str, command)]


def why_impossible():
    """None if this machine can do it."""
    for tool, package in (("ip", "iproute2"), ("nft", "nftables"), ("unshare", "util-linux")):
        if not shutil.which(tool, path=_PATH):
            return f"`{tool}` is missing: install {package}"
    trial = subprocess.run(sealed(sys.executable, __file__), capture_output=True, text=True)
    if trial.returncode:
        return f"network namespaces cannot be made: {trial.stderr.strip().splitlines()[-1:]}"
    return None


class Hosts:
    """This process sits on the bridge itself, and its own links never fail."""

    def __init__(self, names):
        if os.getpid() != 1 or "eth0" in dict(socket.if_nameindex()).values():
            raise RuntimeError("start this with `sealed`, or it would change the real network")
        self._holders, self._addresses = {}, {}
        _run("ip link add bridge0 type bridge mcast_snooping 0")
        _join((), "bridge0", _OWN_ADDRESS)
        for number, name in enumerate(names, start=2):
            holder = subprocess.Popen(["unshare", "--net", "sleep", "infinity"])
            while os.readlink(f"/proc/{holder.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
                if holder.poll() is not None:
                    raise RuntimeError("unshare failed")
                time.sleep(0.01)
            self._holders[name], self._addresses[name] = holder, f"10.77.0.{number}"
            _run(f"ip link add name to_{name} type veth peer name eth0 netns {holder.pid}")
            _run(f"ip link set dev to_{name} master bridge0 up")
            _join(self.on(name), "eth0", self._addresses[name])

    def on(self, name):
        """What to put before a command to run it on that host."""
        return ("nsenter", f"--net=/proc/{self._holders[name].pid}/ns/net")

    def lose(self, percent):
        self._filter(f"ether type ip numgen random mod 100 < {percent} counter drop")

    def cut_off(self, names):
        links = "{" + ", ".join(f'"to_{name}"' for name in names) + "}"
        self._filter(
            f"iifname {links} oifname != {links} drop", f"oifname {links} iifname != {links} drop"
        )

    def heal(self):
        self._filter()

    def hear_only(self, name, *senders):
        """Beside this process. Unless the host is among them, it does not even hear itself."""
        heard = ", ".join([_OWN_ADDRESS, *(self._addresses[sender] for sender in senders)])
        heard += ", 127.0.0.1" if name in senders else ""
        chain = f"type filter hook input priority 0; ip saddr != {{ {heard} }} drop;"
        _run("nft -f -", self.on(name), f"table ip deaf {{ chain input {{ {chain} }}; }}")

    def lost_packets(self):
        return int(_run("nft list table bridge faults").partition("packets")[2].split()[0])

    def received_bytes(self, name):
        table = Path(f"/proc/{self._holders[name].pid}/net/dev").read_text()
        return int(table.partition("eth0:")[2].split()[0])

    def _filter(self, *rules):
        _run("nft -f -", stdin=_FILTER.format(rules="\n".join(rules)))


def _join(prefix, interface, address):
    _run(f"ip address add {address}/24 dev {interface}", prefix)
    for link in ("lo", interface):
        _run(f"ip link set dev {link} up", prefix)
    _run(f"ip route add 224.0.0.0/4 dev {interface}", prefix)


def _run(line, prefix=(), stdin=None):
    done = subprocess.run([*prefix, *line.split()], input=stdin, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{line}: {' '.join(done.stderr.split())}")
    return done.stdout


if __name__ == "__main__":
    Hosts(["trial"]).lose(30)
