kith.conf(5) "Kith" "File Formats"

# NAME

kith.conf - Kith's settings and jobs

# SYNOPSIS

_~/.local/share/kith/kith.conf_

# DESCRIPTION

This is an INI file in UTF-8, in Kith's home. *kith config* and *kith job* edit
it, and so may you. The running daemon picks up changes. The file is saved
with each backup, and comes back with a recovery.

*stripe.data* is the key *data* in the section *[stripe]*. A comment starts with
*#* or *;*, at the start of a line or after a space. A value in quotes may
contain those, and any byte as *\\xNN*. So quote a job's command if it has a
*;* or *#* after a space.

# SETTINGS

; settings

# JOBS

Each job is a section. Its keys are the options of *kith job add*, and *path*
for each source. A key may be repeated if its option may. Paths must be absolute.
With *stdin-from-command*, there is a *word* for each word of the command, and
no *path*.

```
[job nightly]
at = 02:30
path = /home/ada/Documents
path = /home/ada/Pictures
exclude-caches = true
keep-daily = 7
before = pg_dump shop > /home/ada/Documents/shop.sql
```

# SEE ALSO

*kith*(1)
