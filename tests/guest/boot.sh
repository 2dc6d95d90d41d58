#!/usr/bin/env bash
# Usage: boot.sh COMMAND [ARGUMENT...]
#
# Runs a command under QEMU, in a Debian kernel that has SCTP, and ends with its status. The guest
# has no network but its loopback. It reads /usr and this checkout, and may write to the folder that
# N1N2_GUEST_SHARE names. The kernel and BusyBox are unpacked into build-cache, and never installed.
set -euo pipefail

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
cache=$checkout/build-cache/guest-1
modules=(virtio_pci 9pnet_virtio 9p crc32c_generic sctp tun)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

die() {
  printf 'guest: %s\n' "$*" >&2
  exit 2
}

# Copies a module after those that it needs. One that is not there is built in.
take_module() {
  local name=$1 into=$2 file needed
  file=$(find "$work/packages" -name "${name//[-_]/[-_]}.ko*" -print -quit)
  [[ -n $file && ! -e $into/$name.ko ]] || return 0
  xz -dcf "$file" >"$into/$name.ko"
  for needed in $(grep -azoP '^depends=\K.*' "$into/$name.ko" | tr ',\0' '  '); do
    take_module "$needed" "$into"
  done
  echo "$name.ko" >>"$into/order"
}

fill_cache() {
  local kernel package module staged
  kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
  [[ -n $kernel ]] || die "apt does not know linux-image-amd64. Run: apt-get update"
  echo "guest: unpacking $kernel into $cache" >&2
  (cd "$work" && apt-get download -qq "$kernel" busybox-static) ||
    die "the download failed. If the package lists are out of date, run: apt-get update"
  for package in "$work"/*.deb; do dpkg-deb -x "$package" "$work/packages"; done

  staged=$work/staged
  mkdir -p "$staged/root/modules" "${cache%/*}"
  cp "$work"/packages/boot/vmlinuz-* "$staged/kernel"
  cp "$(find "$work/packages" -path '*/bin/busybox')" "$staged/root/busybox"
  for module in "${modules[@]}"; do take_module "$module" "$staged/root/modules"; done
  mv "$staged" "$cache.$$"
  mv -T "$cache.$$" "$cache" || rm -rf "$cache.$$"
}

(($#)) || die "which command?"
[[ $(uname -m) == x86_64 ]] || die "the guest is for x86-64 only"
[[ -d $cache ]] || fill_cache
cp -r "$cache/root" "$work/root"

shares=()
# share FOLDER ro|rw
share() {
  local tag=share${#shares[@]} option=
  [[ $2 == rw ]] || option=,readonly=on
  shares+=(-virtfs "local,path=${1//,/,,},mount_tag=$tag,security_model=none,multidevs=remap$option")
  mkdir -p "$work/root$1"
  printf '%s %s %s\n' "$tag" "$2" "$1" >>"$work/root/shares"
}
share /usr ro
[[ ! -d /etc/alternatives ]] || share /etc/alternatives ro
share "$checkout" ro
[[ -z ${N1N2_GUEST_SHARE:-} ]] || share "$(cd "$N1N2_GUEST_SHARE" && pwd -P)" rw

for folder in bin sbin lib lib64; do ln -s "usr/$folder" "$work/root/$folder"; done
mkdir -p "$work"/root/{dev,etc,proc,sys,tmp}
printf 'cd %q && %s\n' "$(pwd -P)" "${*@Q}" >"$work/root/command"
cat >"$work/root/init" <<'TEXT'
#!/busybox sh
export PATH=/usr/bin:/usr/sbin HOME=/tmp
/busybox mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
ln -s /proc/self/fd /dev/fd
for module in $(cat /modules/order); do insmod "/modules/$module"; done
while read -r tag mode folder; do
  mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,cache=mmap,$mode" "$tag" "$folder"
done </shares
ip link set lo up
stty -F /dev/console -opost
/usr/bin/bash /command
echo $? >/dev/ttyS1
sync
poweroff -f
TEXT
chmod +x "$work/root/init"
(cd "$work/root" && find . | ./busybox cpio -o -H newc) >"$work/initrd" 2>/dev/null

timeout --foreground "${N1N2_GUEST_SECONDS:-900}" qemu-system-x86_64 -accel tcg -cpu max -m 2G -nodefaults \
  -nic none -display none -no-reboot -serial stdio -serial "file:$work/status" "${shares[@]}" \
  -kernel "$cache/kernel" -initrd "$work/initrd" \
  -append 'console=ttyS0 loglevel=0 panic=-1 mitigations=off cryptomgr.notests' </dev/null ||
  die "QEMU failed or ran out of time"
status=$(tr -dc 0-9 <"$work/status")
[[ -n $status ]] || die "the guest stopped before the command did"
exit "$status"
