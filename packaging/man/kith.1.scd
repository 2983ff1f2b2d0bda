kith(1) "Kith" "User Commands"

# NAME

kith - encrypted backup onto the disks of friends

# SYNOPSIS

*kith* _COMMAND_ [_OPTION_...] [_OPERAND_...]

# DESCRIPTION

Kith backs this computer up onto _partners_: friends who run Kith, disks and S3
buckets. The data is deduplicated, encrypted and erasure-coded, so partners
cannot read it and some of them can lose it. The _kit_, one printed page, and
enough partners bring everything back.

*kith serve* keeps friends' blocks, runs the nightly jobs and repairs the
backup. Backing up and restoring work without it.

Sizes read *500M* or *1.5G*, in powers of 1024. Durations read *90s*, *12h* or
*14d*. Results go to stdout, and messages and progress to stderr.

# OPTIONS

Every command takes these, before or after its name.

; options

# COMMANDS

; commands

# EXIT STATUS

*0*
	Done, with nothing left out.

*1*
	Failed.

*2*
	Wrong usage or settings.

*3*
	Done in part. The paths left out are named.

*4*
	Too few partners are reachable. Try later.

*5*
	*check* found missing or damaged blocks.

*130*
	Interrupted.

# ENVIRONMENT

*KITH_HOME*
	The home, unless *--home* is given.

*XDG_DATA_HOME*
	Without *--home* or *KITH_HOME*, the home is _kith_ in this folder. If this
	is not set either, the home is _~/.local/share/kith_.

# FILES

These are in the home.

_key_
	The master key. The kit has it too.

_kith.conf_
	Settings and jobs: see *kith.conf*(5).

_shelf/_
	Friends' blocks, unless *shelf.path* names another place.

_cache/_
	Rebuilt from the partners if it is lost.

# EXAMPLES

Set up, keep the daemon running, and pair with a friend:

```
kith init --name ada --address ada.example.org:7743
systemctl --user enable --now kith
kith invite --space 200G
```

The friend runs *kith accept* with the code that this prints. Then:

```
kith kit > kit.txt
kith job add nightly --at 02:30 --keep-daily 7 ~/Documents
kith status
```

Get the last snapshot back on another computer:

```
kith recover --kit kit.txt
kith snapshots
kith restore latest --target restored
```

# SEE ALSO

*kith.conf*(5), *kith-tray*(1)

The guide and the reference are in Kith's _docs_ folder, which the Debian
package installs as _/usr/share/doc/kith/docs_.
