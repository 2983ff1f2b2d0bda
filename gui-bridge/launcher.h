/* Starting the daemon, which is the one thing that cannot be asked of its socket. */
#pragma once

/* The home that `kith` takes when it is told of none. The caller frees it. */
char *launcher_usual_home(void);

/* Returns at once. The daemon outlives this program, and has started when its socket answers. */
void launcher_start(const char *home);
