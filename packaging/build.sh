#!/usr/bin/env bash
# Usage: packaging/build.sh BINARY OUT_DIR
# Packs a release build as an archive and a .deb, with completions, man pages, the manual and licences.
set -euo pipefail
umask 022
binary=$(realpath "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/.."

version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
maintainer=${DEB_MAINTAINER:-Shakedown project <shakedown@example.invalid>}
# The same commit and binary give the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
root=$stage/root
prefix=$root/usr
doc=$prefix/share/doc/shakedown

put() { install -D -m 644 /dev/stdin "$1"; }

install -D -s "$binary" "$prefix/bin/shakedown"
"$binary" completions bash | put "$prefix/share/bash-completion/completions/shakedown"
"$binary" completions fish | put "$prefix/share/fish/vendor_completions.d/shakedown.fish"
"$binary" completions zsh | put "$prefix/share/zsh/site-functions/_shakedown"
"$binary" manual "$prefix/share/man/man1"
gzip -9n "$prefix"/share/man/man1/*.1
packaging/licences.sh | put "$doc/THIRD-PARTY-LICENSES"
cp -r README.md LICENSE docs examples "$doc"
chmod -R u=rwX,go=rX "$root"

name=shakedown-$version-$(uname -m)-linux
tar --create --directory "$prefix" --transform "s,^,$name/," --sort=name --owner=0 --group=0 --numeric-owner \
    --mtime="@$SOURCE_DATE_EPOCH" bin share | gzip -9n >"$out/$name.tar.gz"

# Debian has places of its own for these.
mv "$prefix/share/zsh/site-functions" "$prefix/share/zsh/vendor-completions"
rm "$doc/LICENSE"
put "$doc/copyright" <packaging/copyright
printf 'shakedown (%s) unstable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' \
    "$version" "$version" "$maintainer" "$(date -Ru -d "@$SOURCE_DATE_EPOCH")" | gzip -9n | put "$doc/changelog.gz"

# dpkg-shlibdeps insists on a source package's layout.
put "$stage/debian/control" </dev/null
libraries=$(cd "$stage" && dpkg-shlibdeps -O "$prefix/bin/shakedown" 2>"$stage/log") || {
    cat "$stage/log" >&2
    exit 1
}
# No dependency may bring a service: `shakedown doctor --install` adds the lab's programs without starting theirs.
put "$root/DEBIAN/control" <<END
Package: shakedown
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $(du -sk --apparent-size "$prefix" | cut -f1)
Depends: ${libraries#shlibs:Depends=}
Recommends: openssh-client
Section: database
Priority: optional
Description: fault-injection tester for replicated SQL databases
 Shakedown deploys a database to real nodes, runs transactions while it breaks
 the network, the processes and the clocks, and checks what the clients saw
 against what each isolation level promises.
 .
 To test on this machine alone, run "shakedown doctor --install" as root. It
 installs PostgreSQL, Patroni, etcd and sshd, and starts none of them.
END
(cd "$root" && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum) | put "$root/DEBIAN/md5sums"
deb=shakedown_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zxz --build "$root" "$out/$deb" >/dev/null

cd "$out"
sha256sum "$name.tar.gz" "$deb" | tee SHA256SUMS
