#!/bin/sh
# As root on Debian, installs the packages that the test servers, the browser and the tutorial need,
# and with the argument etcd that too. Elsewhere it does nothing.
# It never fails: the next step of 'make servers' reports what is still missing.

has() { command -v "$1" >/dev/null 2>&1; }

has apt-get && [ "$(id -u)" = 0 ] || exit 0

also=${1:-}
set --
[ "$also" != etcd ] || has etcd || set -- "$@" etcd-server
has initdb || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || set -- "$@" postgresql
has redis-server || set -- "$@" redis-server
has curl || set -- "$@" curl
has mvn || set -- "$@" maven
has javac || set -- "$@" default-jdk-headless
has chromium || has chromium-browser || has google-chrome || ! grep -qs '^ID=debian' /etc/os-release || set -- "$@" chromium
[ $# -gt 0 ] || exit 0

# Packages start their service unless this policy forbids it. A machine's own policy is left alone.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ] && [ ! -L $policy ]; then
	trap 'rm -f $policy' EXIT
	trap 'exit 130' HUP INT TERM
	printf '#!/bin/sh\nexit 101\n' >$policy
	chmod +x $policy
fi

echo "Installing $*"
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
apt-get install -qq --yes --no-install-recommends --no-upgrade "$@" || echo "apt-get could not install $*" >&2
