/* The recovery kit in a file. */
#pragma once

#include <gio/gio.h>

/* Readable by the user alone, and on the disk when `done` is called. It reads the outcome with
 * g_task_propagate_boolean(). */
void kit_file_save(const char *path, const char *page, GAsyncReadyCallback done, void *data);
/* `done` takes the text, as UTF-8, with g_task_propagate_pointer(). */
void kit_file_load(const char *path, GAsyncReadyCallback done, void *data);
