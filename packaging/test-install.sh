#!/usr/bin/env bash
# Usage, as root: packaging/test-install.sh
# Installs the committed tree in each of the three ways, into a fresh Debian root that holds neither the checkout nor
# Rust. There an ordinary user runs the main job from an empty folder. The three share one release build.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
    echo "test-install: $*" >&2
    exit 1
}
step() { printf '\n== %s\n' "$*"; }

((EUID == 0)) || fail "making a Debian root needs root"
command -v mmdebstrap >/dev/null || fail "install mmdebstrap first"

# A system that mmdebstrap made has a number before the name.
sources=$(compgen -G '/etc/apt/sources.list.d/*debian.sources' | head -n 1) || sources=/etc/apt/sources.list
[[ -f $sources ]] || fail "found neither debian.sources nor sources.list under /etc/apt"

work=$(mktemp -d -t shakedown-install.XXXXXX)
root=$work/root
# Cargo names its own copies of a repository after the last part of the address.
clone=$work/shakedown-install-$$
trap 'rm -rf --one-file-system "$work" "${CARGO_HOME:-$HOME/.cargo}"/git/{db,checkouts}/"${clone##*/}"-*' EXIT

# Runs a script in the root. A chroot would not do, as the kernel refuses user namespaces inside one.
inside() {
    # shellcheck disable=SC2016
    unshare --mount --pid --fork --kill-child bash -ec '
        mount --bind "$1" "$1" && cd "$1"
        mount -t proc proc proc && mount --rbind /dev dev && mount --rbind /sys sys
        pivot_root . mnt && cd / && umount --lazy /mnt
        exec env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive bash -euo pipefail -c "$2"' - "$root" "$1"
}
as_user() { inside "runuser --login newcomer --command $(printf %q "set -e; $1")"; }

services() { (cd "$root" && find etc \( -path 'etc/systemd/system/*.wants/*' -o -path 'etc/rc2.d/S*' \) | sort); }
no_new_services() { diff <(echo "$services_before") <(services) || fail "$1 enabled services"; }

main_job() {
    as_user "cd \$(mktemp -d); test \$(command -v shakedown) = $1; shakedown run --json; test -s runs/latest/report.html" |
        jq -ce 'select(.valid == true and .counts.ok > 1000 and .failovers > 0)
            | {valid, counts, failovers, faults: [.faults[] | select(.confirmed).kind] | unique}
            | select(.faults == ["clock", "kill", "partition"])' || fail "the main job did not pass with $1"
}

step "cargo install"
git clone --quiet . "$clone"
# Dependencies are kept between tests. Our own crates are not, as Cargo would take an old build of them for a new one.
builds=${CARGO_TARGET_DIR:-target}/install
cargo clean --quiet --release --workspace --target-dir "$builds"
cargo install --locked --git "file://$clone" --root "$work/cargo" --target-dir "$builds" shakedown
"$clone/packaging/build.sh" "$work/cargo/bin/shakedown" "$work/dist"
rm -rf "$clone"

step "a fresh Debian root"
mmdebstrap --quiet --variant=minbase --include=systemd,ca-certificates,man-db "" "$root" "$sources"
cp -r "$work/dist" "$work/cargo" "$root/srv"
inside 'useradd --create-home --shell /bin/bash newcomer; cd /srv/dist; sha256sum --check --quiet SHA256SUMS'
services_before=$(services)

step "the .deb"
inside 'apt-get -qq update; apt-get -qq install --yes /srv/dist/*.deb >/dev/null'
no_new_services "the .deb"
as_user 'man shakedown | grep "EXIT STATUS"; man -w shakedown-run; . /usr/share/bash-completion/completions/shakedown'
if as_user 'shakedown doctor'; then fail "doctor missed that the lab's programs are absent"; fi
inside 'shakedown doctor --install; ! grep -xE "sshd|postgres|etcd|patroni" /proc/[0-9]*/comm'
no_new_services "doctor --install"
main_job /usr/bin/shakedown
inside 'dpkg --purge shakedown; test ! -e /usr/share/doc/shakedown'

step "the archive"
as_user 'mkdir -p ~/.local; tar -xf /srv/dist/*.tar.gz --strip-components=1 -C ~/.local'
as_user 'man -w shakedown; shakedown suite ~/.local/share/doc/shakedown/examples/nightly.toml --dry-run | tail -n 1'
main_job /home/newcomer/.local/bin/shakedown

step "the program that cargo installed"
inside 'rm -r /home/newcomer/.local; cp /srv/cargo/bin/shakedown /usr/local/bin'
main_job /usr/local/bin/shakedown

step "all three passed"
