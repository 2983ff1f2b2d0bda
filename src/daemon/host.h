/* The daemon as host: admits partners, serves their requests from the shelf, and looks after it. */
#pragma once

#include "store/disk/home.h"

struct host;

/* Starts to listen, if the settings say so. Borrows the home. */
MUST_CHECK enum status host_open(struct home *home, struct host **out);
void host_close(struct host *host);
/* Takes in changes to the home's files. Returns true if there have been any since the last call. */
bool host_notice_changes(struct host *host);
/* Right after that: why partners cannot connect, or "". */
const char *host_trouble(const struct host *host);
/* Serves a batch of requests, waiting a moment for one, or does a little housekeeping. */
void host_work(struct host *host);
