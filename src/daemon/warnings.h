/* Tells the user of the overview's most pressing advice, without waiting to be asked. */
#pragma once

#include "store/disk/disk.h"

/* Logs each warning and sends it to `notify.url`: once, and again only after it has cleared. One
 * that cannot be sent is no failure, and is tried again at the next call. */
MUST_CHECK enum status warnings_send(struct disk *disk);
