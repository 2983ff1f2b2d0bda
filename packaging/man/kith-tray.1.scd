kith-tray(1) "Kith" "User Commands"

# NAME

kith-tray - Kith's tray icon and window

# SYNOPSIS

*kith-tray* [_OPTION_...] [_kith://LINK_]

# DESCRIPTION

Shows whether the backup is safe. Its window sets Kith up, pairs with friends
and restores files. Given an invitation as a link, it shows who sent it, and
asks before it accepts.

The work is done by *kith serve*, and goes on when *kith-tray* ends. If no
daemon answers, *kith-tray* starts the user's _kith.service_, or failing that
the daemon itself. If the user has switched the service off, it waits to be asked.

# OPTIONS

*--home* _DIR_
	Use this home, not the usual one.

*--background*
	Show only the icon in the tray. This is how it starts at login.

*--version*
	Print the version.

*-h*, *--help*
	Show help.

# ENVIRONMENT

*KITH_HOME* and *XDG_DATA_HOME* name the home, as for *kith*(1).

# SEE ALSO

*kith*(1)
