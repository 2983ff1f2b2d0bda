/* A slip in kith.conf stops every command, those that would send a warning among them. The daemon
 * still has the settings from before, so it sends that one warning itself. */
#pragma once

#include "store/disk/home.h"

struct job_alarm;

/* If kith.conf cannot be read and `*alarm` is NULL, starts to tell the user, and sets `*alarm`.
 * Once the file is mended and the notice is over, clears it. Never waits for the network. */
void job_alarm_check(const struct home *home, struct job_alarm **alarm);
/* Waits for a notice that is under way. */
void job_alarm_free(struct job_alarm *alarm);
