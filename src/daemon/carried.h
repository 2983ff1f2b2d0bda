/* The host's side of a carried disk, which holds only encrypted blocks. */
#pragma once

#include "store/disk/home.h"
#include "store/shelf/transfer.h"

/* Takes in what partners have shipped to this machine on the disk at `dir`. */
MUST_CHECK enum status carried_import(const struct home *home, const char *dir,
                                      struct transfer *transfer);
/* Copies what we keep for a partner to it, for that partner's `restore --disk`. */
MUST_CHECK enum status carried_export(const struct home *home, const char *name, const char *dir,
                                      struct transfer *transfer);
