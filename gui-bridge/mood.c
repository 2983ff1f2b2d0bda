/* Wording the state. The daemon's own sentences are English and name commands, so are not used. */
#include "gui-bridge/mood.h"

#include "gui-bridge/words.h"

static const struct {
    const char *overall, *icon, *headline;
} MOODS[] = {
    [MOOD_ABSENT] = {"", "kith-attention", N_("Kith is not running")},
    [MOOD_NEW] = {"new", "kith-attention", N_("Kith is not set up yet")},
    [MOOD_SAFE] = {"safe", "kith-safe", N_("Your files are safe")},
    [MOOD_WORKING] = {"working", "kith-working", N_("Backing up…")},
    [MOOD_ATTENTION] = {"attention", "kith-attention", N_("Kith needs your attention")},
    [MOOD_AT_RISK] = {"at-risk", "kith-at-risk", N_("Your backup is at risk")},
    [MOOD_PAUSED] = {"paused", "kith-paused", N_("Backups are paused")},
};

enum mood mood_of(const struct client *client)
{
    for (size_t mood = 0; mood < G_N_ELEMENTS(MOODS); mood++)
        if (field_is(client_state(client), "overall", MOODS[mood].overall))
            return (enum mood)mood;
    return MOOD_ATTENTION;
}

const char *mood_icon(enum mood mood)
{
    return MOODS[mood].icon;
}

static json_t *tasks_of(const struct client *client)
{
    return json_object_get(client_state(client), "tasks");
}

const char *mood_headline(const struct client *client)
{
    const json_t *task = json_array_get(tasks_of(client), 0);
    enum mood mood = mood_of(client);

    if (mood == MOOD_WORKING && field_is(task, "kind", "restore"))
        return _("Restoring files…");
    if (mood == MOOD_WORKING && field_is(task, "kind", "recover"))
        return _("Recovering this computer…");
    if (mood == MOOD_SAFE && !field_number(client_status(client), "snapshots"))
        return _("You are keeping your friends’ backups");
    return _(MOODS[mood].headline);
}

char *mood_detail(const struct client *client)
{
    const json_t *last = json_object_get(client_status(client), "last_snapshot");
    g_autofree char *when = words_moment(field_time(last, "time"));

    if (mood_of(client) == MOOD_WORKING)
        return words_progress(mood_progress(client));
    if (!client_status(client))
        return g_strdup(_("No backups are being made"));
    if (!json_is_object(last))
        return g_strdup(_("Nothing of yours is backed up yet"));
    return g_strdup_printf(_("Last backup: %s"), when);
}

char *mood_absences(const struct client *client)
{
    const json_t *partners = json_object_get(client_status(client), "partners");
    gulong keepers = 0, offline = 0;

    for (size_t i = 0; i < json_array_size(partners); i++) {
        const json_t *partner = json_array_get(partners, i);

        keepers += mood_is_keeper(partner);
        offline += mood_is_keeper(partner) && field_is(partner, "state", "offline");
    }
    if (!offline)
        return NULL;
    if (keepers == 1)
        return g_strdup(_("Your only partner is offline"));
    return g_strdup_printf(
        ngettext("%lu of %lu partners is offline", "%lu of %lu partners are offline", offline),
        offline, keepers);
}

json_t *mood_progress(const struct client *client)
{
    const json_t *task = json_array_get(tasks_of(client), 0);

    return task ? client_progress(client, field_number(task, "task")) : NULL;
}

bool mood_is_backing_up(const struct client *client)
{
    for (size_t i = 0; i < json_array_size(tasks_of(client)); i++)
        if (field_is(json_array_get(tasks_of(client), i), "kind", "backup"))
            return true;
    return false;
}

bool mood_has_paused_job(const struct client *client)
{
    const json_t *jobs = json_object_get(client_status(client), "jobs");

    for (size_t i = 0; i < json_array_size(jobs); i++)
        if (field_flag(json_array_get(jobs, i), "paused"))
            return true;
    return false;
}

bool mood_is_keeper(const json_t *partner)
{
    return !field_is(partner, "state", "guest") &&
           (field_number(partner, "quota_bytes") || field_number(partner, "stored_bytes") ||
            !field_is(partner, "kind", "peer"));
}
