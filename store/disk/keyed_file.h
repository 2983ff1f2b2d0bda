/* Files in a folder of the home, each about one machine or invitation and named after its key. */
#pragma once

#include "base/file.h"
#include "store/disk/home.h"

bool keyed_file_exists(const struct home *home, const char *folder, const uint8_t key[KEY_BYTES]);
/* As file_load(). */
MUST_CHECK enum status keyed_file_load(const struct home *home, const char *folder,
                                       const uint8_t key[KEY_BYTES], size_t max,
                                       struct buffer *out);
/* As file_replace(). It makes the folder if need be. */
MUST_CHECK enum status keyed_file_store(const struct home *home, const char *folder,
                                        const uint8_t key[KEY_BYTES], struct bytes content,
                                        enum file_durability durability);
/* Succeeds if it is gone already. */
MUST_CHECK enum status keyed_file_remove(const struct home *home, const char *folder,
                                         const uint8_t key[KEY_BYTES]);
