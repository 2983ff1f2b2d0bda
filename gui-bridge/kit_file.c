/* Files are read and written on a thread, since a USB stick can take its time. */
#include "gui-bridge/kit_file.h"

#include "gui-bridge/words.h"

#include <glib/gstdio.h>
#include <sys/stat.h>

enum {
    FILE_BYTES_MAX = 400 << 10 /* So that it fits a request, even when escaped. */
};

static void in_thread(GTaskThreadFunc work, const char *const *arguments, GAsyncReadyCallback done,
                      void *data)
{
    g_autoptr(GTask) task = g_task_new(NULL, NULL, done, data);

    g_task_set_task_data(task, g_strdupv((char **)arguments), (GDestroyNotify)g_strfreev);
    g_task_run_in_thread(task, work);
}

static void save(GTask *task, G_GNUC_UNUSED void *source, void *data,
                 G_GNUC_UNUSED GCancellable *cancellable)
{
    char **arguments = data;
    GError *error = NULL;

    if (g_file_set_contents_full(arguments[0], arguments[1], -1,
                                 G_FILE_SET_CONTENTS_CONSISTENT | G_FILE_SET_CONTENTS_DURABLE, 0600,
                                 &error))
        g_task_return_boolean(task, TRUE);
    else
        g_task_return_error(task, error);
}

void kit_file_save(const char *path, const char *page, GAsyncReadyCallback done, void *data)
{
    in_thread(save, (const char *[]){path, page, NULL}, done, data);
}

/* Some editors save as UTF-16, and mark the file so. */
static char *as_utf8(const char *bytes, gsize size)
{
    bool is_utf16 = g_str_has_prefix(bytes, "\xff\xfe") || g_str_has_prefix(bytes, "\xfe\xff");
    char *text =
        is_utf16 ? g_convert(bytes, (gssize)size, "UTF-8", "UTF-16", NULL, NULL, NULL) : NULL;

    return text ? text : g_utf8_make_valid(bytes, -1);
}

static void load(GTask *task, G_GNUC_UNUSED void *source, void *data,
                 G_GNUC_UNUSED GCancellable *cancellable)
{
    char **arguments = data;
    g_autofree char *bytes = NULL;
    GError *error = NULL;
    gsize size = 0;
    GStatBuf facts;

    if (g_stat(arguments[0], &facts) == 0 &&
        (!S_ISREG(facts.st_mode) || facts.st_size > FILE_BYTES_MAX))
        g_task_return_new_error(task, G_IO_ERROR, G_IO_ERROR_INVALID_DATA, "%s",
                                _("That file is not a recovery kit."));
    else if (g_file_get_contents(arguments[0], &bytes, &size, &error))
        g_task_return_pointer(task, as_utf8(bytes, size), g_free);
    else
        g_task_return_error(task, error);
}

void kit_file_load(const char *path, GAsyncReadyCallback done, void *data)
{
    in_thread(load, (const char *[]){path, NULL}, done, data);
}
