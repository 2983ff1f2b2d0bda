/* A file in the home has the keys of the warnings that have been sent, one on each line. */
#include "src/daemon/warnings.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/daemon/notify.h"
#include "src/daemon/overview.h"

#include <string.h>

#define WARNED_FILE "warned"

enum status warnings_send(struct disk *disk)
{
    const struct home *home = disk_home(disk);
    struct buffer before = {0}, after = {0};
    struct overview overview = {0};
    struct strings told = {0};
    enum status st = overview_take(disk, &overview);

    /* What was sent to another address, or to none, has not reached this one. */
    strings_split(&told, notify_load_marked(home, WARNED_FILE, MIB, &before), "\n");
    notify_add_address_mark(&home->settings, &after);
    for (size_t i = 0; i < overview.advice.count; i++) {
        const char *text = overview.advice.items[i], *key = overview.concerns[i].warning_key;
        bool is_new = !strings_contain(&told, key);

        if (!*key)
            continue;
        if (is_new && strncmp(key, "alert", 5) != 0) /* The daemon has logged those. */
            env_note(home->env, NOTE_WARNING, "%s", text);
        if (!is_new || notify_from(home, NOTICE_WARNING, text))
            buffer_printf(&after, "%s\n", key);
    }
    if (st == ST_OK && !bytes_equal(buffer_bytes(&before), buffer_bytes(&after)))
        st = file_replace(home->env, home->dir, WARNED_FILE, buffer_bytes(&after), FILE_CACHED);
    overview_free(&overview);
    strings_free(&told);
    buffer_free(&before);
    buffer_free(&after);
    return st;
}
