/* The control socket as a file in the home, and who may connect to it. */
#pragma once

#include "base/status.h"

/* Replaces any socket that is there, so hold the daemon's lock. `fd` does not block. */
MUST_CHECK enum status control_socket_listen(int dir, int *fd);
/* Takes -1. */
void control_socket_close(int dir, int *fd);
/* ST_MISSING if nobody waits. ST_DENIED, with `fd` open, if the caller is another user. */
MUST_CHECK enum status control_socket_accept(int listener, int *fd);
