/* Results of backup, forget and prune, as text and as JSON. */
#include "src/cli/summary.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/cli/table.h"

#include <inttypes.h>
#include <stdlib.h>

json_t *summarise_backup(struct console *console, const struct backup_result *result, bool dry_run)
{
    const struct backup_totals *totals = &result->totals;
    const struct draft_totals *stored = &result->stored;
    const struct snapshot *snapshot = &result->snapshot;

    console_say(console,
                "%" PRIu64 " file%s, %s: %" PRIu64 " new, %" PRIu64 " changed, %" PRIu64
                " unchanged; %" PRIu64 " excluded",
                totals->files, text_plural(totals->files), units_size(totals->bytes).text,
                totals->files_new, totals->files_changed, totals->files_unchanged,
                totals->excluded);
    if (dry_run) {
        console_say(console, "Would read %s. Nothing was stored.",
                    units_size(totals->bytes_read).text);
    } else {
        console_say(console, "Read %s, stored %s, sent %s as %u+%u",
                    units_size(totals->bytes_read).text, units_size(stored->bytes_added).text,
                    units_size(stored->bytes_sent).text, stored->shape.data, stored->shape.parity);
        console_say(console, "Snapshot %.8s saved (%s)", snapshot->id,
                    snapshot_state_name(snapshot->state));
    }
    if (totals->problems)
        env_note(console->env, NOTE_WARNING, "%" PRIu64 " path%s could not be saved whole",
                 totals->problems, text_plural(totals->problems));
    if (!dry_run && stored->shape.parity == 0)
        env_note(console->env, NOTE_WARNING,
                 "this backup has no redundancy: losing one partner loses it; add another");
    if (stored->incomplete_stripes)
        env_note(console->env, NOTE_INFO,
                 "not every partner took its blocks of %" PRIu64
                 " stripe%s; the cleaner completes them",
                 stored->incomplete_stripes, text_plural(stored->incomplete_stripes));
    return json_pack(
        "{ss so ss sb sI sI sI sI sI sI sI sI sI sI sI sI}", "message_type", "summary",
        "snapshot_id", dry_run ? json_null() : json_string(snapshot->id), "state",
        snapshot_state_name(snapshot->state), "dry_run", dry_run, "files", JSON_INT(totals->files),
        "files_new", JSON_INT(totals->files_new), "files_changed", JSON_INT(totals->files_changed),
        "files_unchanged", JSON_INT(totals->files_unchanged), "folders", JSON_INT(totals->folders),
        "excluded", JSON_INT(totals->excluded), "errors", JSON_INT(totals->problems), "bytes",
        JSON_INT(totals->bytes), "bytes_read", JSON_INT(totals->bytes_read), "bytes_stored",
        JSON_INT(stored->bytes_added), "bytes_sent", JSON_INT(stored->bytes_sent),
        "incomplete_stripes", JSON_INT(stored->incomplete_stripes));
}

json_t *summarise_prune(struct console *console, const struct prune_totals *totals, bool dry_run)
{
    console_say(console,
                "%s %s: %" PRIu64 " stripe%s dropped, %" PRIu64
                " repacked. %s is in use, and %s unused.",
                dry_run ? "Would free" : "Freed", units_size(totals->bytes_freed).text,
                totals->stripes_freed, text_plural(totals->stripes_freed), totals->stripes_repacked,
                units_size(totals->bytes_live).text, units_size(totals->bytes_unused).text);
    if (totals->blocks_deleted && !totals->stripes_freed && !totals->stripes_repacked)
        console_say(console, "Deleted %" PRIu64 " block%s that earlier runs had left behind.",
                    totals->blocks_deleted, text_plural(totals->blocks_deleted));
    if (totals->held_bytes)
        console_say(console, "The partners keep %s on hold, which frees within %s.",
                    units_size(totals->held_bytes).text, units_duration(totals->frees_in_ms).text);
    if (totals->stripes_waiting)
        console_say(console, "There is no room to repack %" PRIu64 " more stripe%s yet.",
                    totals->stripes_waiting, text_plural(totals->stripes_waiting));
    if (totals->deferred)
        console_say(console, "Another run may still use the old blocks. The cleaner or the next "
                             "prune deletes them.");
    return json_pack("{ss sb sI sI sI sI sI sI sI sI sI sI sb}", "message_type", "summary",
                     "dry_run", dry_run, "stripes_freed", JSON_INT(totals->stripes_freed),
                     "stripes_repacked", JSON_INT(totals->stripes_repacked), "stripes_waiting",
                     JSON_INT(totals->stripes_waiting), "bytes_freed",
                     JSON_INT(totals->bytes_freed), "bytes_repacked",
                     JSON_INT(totals->bytes_repacked), "live_bytes", JSON_INT(totals->bytes_live),
                     "unused_bytes", JSON_INT(totals->bytes_unused), "blocks_deleted",
                     JSON_INT(totals->blocks_deleted), "held_bytes", JSON_INT(totals->held_bytes),
                     "frees_in_seconds", JSON_INT(totals->frees_in_ms / SECOND_MS), "deferred",
                     totals->deferred);
}

json_t *json_of_snapshot(const struct snapshot *snapshot)
{
    return json_pack("{ss ss so so so ss so so sI sI}", "id", snapshot->id, "time",
                     units_iso_time_ms(snapshot->time_ms).text, "paths",
                     json_of_strings(&snapshot->paths), "exact_paths",
                     json_of_exact_paths(&snapshot->paths), "tags",
                     json_of_strings(&snapshot->tags), "state",
                     snapshot_state_name(snapshot->state), "host", json_of_text(snapshot->host),
                     "job", *snapshot->job ? json_of_text(snapshot->job) : json_null(), "files",
                     JSON_INT(snapshot->total.files), "bytes", JSON_INT(snapshot->total.bytes));
}

json_t *summarise_forget(struct console *console, const struct forget_result *result, bool dry_run)
{
    json_t *kept = json_array(), *removed = json_array();
    struct table table = {0};

    for (size_t i = 0; i < result->snapshots.count; i++) {
        const struct snapshot *snapshot = &result->snapshots.items[i];
        const struct verdict *verdict = &result->verdicts[i];

        if (!verdict->considered)
            continue;

        char *id = memory_substring(snapshot->id, SNAPSHOT_SHORT_ID);
        json_t *object = json_of_snapshot(snapshot);
        struct buffer reasons = {0};

        strings_join(&verdict->reasons, ", ", &reasons);
        json_object_set_new(object, "reasons", json_of_strings(&verdict->reasons));
        json_array_append_new(verdict->kept ? kept : removed, object);
        if (!console->quiet)
            TABLE_ROW(&table, verdict->kept ? "keep" : "remove", id,
                      units_local_time(snapshot->time_ms).text,
                      snapshot_state_name(snapshot->state), buffer_text(&reasons));
        if (snapshot->depleted && snapshots_is_current(&result->snapshots, i))
            env_note(console->env, NOTE_WARNING,
                     "a source had all but vanished in snapshot %s, so it pushes no sound one out",
                     id);
        buffer_free(&reasons);
        free(id);
    }
    table_print(console, &table);
    console_say(console, "%s %zu snapshot%s.", dry_run ? "Would remove" : "Removed",
                result->removed, text_plural(result->removed));
    return json_pack("{ss sb so so}", "message_type", "summary", "dry_run", dry_run, "keep", kept,
                     "remove", removed);
}
