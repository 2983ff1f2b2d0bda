/* Turning a disk that the user has pointed at into a partner. */
#pragma once

#include "gui-bridge/field.h"

/* Where on the disk the backup goes, among whatever else is there. The caller frees it. */
char *disk_partner_folder(const char *disk);
/* New parameters for `add_folder`, with a name that none of the status's `partners` has. */
json_t *disk_partner_params(const char *disk, const json_t *partners);
/* Whether it would be lost together with the user's files. */
bool disk_partner_is_own(const char *disk);
