/* The table of advice. */
#include "gui-bridge/advice.h"

#include "gui-bridge/disk_partner.h"
#include "gui-bridge/mood.h"
#include "gui-bridge/words.h"

#define BACK_UP N_("Back up now"), "app.backup"
#define INVITE N_("Invite a friend"), "app.show::invite"
#define SEE_PARTNERS N_("See partners"), "app.show::partners"
#define SEE_FOLDERS N_("See folders"), "app.show::folders"
#define NO_BUTTON NULL, NULL

static const struct advice NOTICES[] = {
    {"lost", N_("Part of your backup is lost"),
     N_("Back up again. Kith sends whatever is missing that this computer still has."), BACK_UP,
     NULL},
    {"abandoned", N_("A partner that you gave up may have what is missing"),
     N_("If it is not gone after all, change it and take it back."), SEE_PARTNERS, "subject"},
    {"margin", N_("Losing one more partner would lose files"),
     N_("Add a partner, or ask those who are offline to switch their computers on."), INVITE, NULL},
    {"homeless", N_("There is no room to repair your backup"),
     N_("Add a partner, or ask one for more space."), INVITE, NULL},
    {"shape", N_("There are too few partners for a backup"),
     N_("Invite a friend who can give you space, or add a disk."), INVITE, NULL},
    {"space", N_("Your space is nearly used up"),
     N_("Ask your friends for more, or back up fewer folders."), SEE_PARTNERS, NULL},
    {"shelf", N_("The disk with your friends’ backups is missing"),
     N_("Plug it in again. Until then, they cannot reach their backups."), NO_BUTTON, NULL},
    {"away", N_("A partner has been away for a long time"),
     N_("Ask whether they are coming back. If not, stop using them."), SEE_PARTNERS, "subject"},
    {"shipment", N_("A disk is still on its way to a partner"),
     N_("What is on it counts as safe only once it has arrived."), NO_BUTTON, "text"},
    {"overdue", N_("There has been no full backup for a while"),
     N_("Leave this computer on while your partners are online."), BACK_UP, NULL},
    {"idle", N_("No new backups are being made"),
     N_("Your last backup is getting old. Check that folders are chosen, and that backups are not "
        "paused."),
     SEE_FOLDERS, NULL},
    {"paused", N_("One of your backups is paused"),
     N_("The others go on, but its folders are not being backed up."), N_("Resume"), "app.resume",
     "subject"},
    {"run", N_("The last backup did not go well"), N_("Your earlier backups are not harmed."),
     BACK_UP, "text"},
    {"suspect", N_("A folder is suddenly almost empty"),
     N_("Is its disk plugged in? Kith keeps your earlier backups of it for as long as this lasts."),
     N_("I emptied it…"), "app.emptied::", "text"},
    {"snapshot", N_("The last backup is not whole"),
     N_("Some files could not be read, or a folder was nearly empty. Is its disk plugged in?"),
     SEE_FOLDERS, NULL},
    {"kit", N_("Save an up-to-date recovery kit"),
     N_("If this computer is lost, the kit is the only way to get your files back."),
     N_("Save the kit"), "app.show::kit", NULL},
    {"jobs", N_("Backups have stopped"), N_("There is a mistake in Kith’s settings."), NO_BUTTON,
     "text"},
    {"pinned", N_("You are looking at an earlier time"),
     N_("You can restore files, but not back up."), NO_BUTTON, "text"},
    {"daemon", N_("Kith cannot do its work"), N_("It keeps trying by itself."), NO_BUTTON, "text"},
};

static const struct advice OTHER_NOTICE = {
    "", N_("Something needs a look"), N_("Kith has noticed something unusual."), NO_BUTTON, "text"};

static const struct advice FIND_PARTNER = {"", N_("Find your first partner"),
                                           N_("Your backup needs a friend or a disk to go to."),
                                           INVITE, NULL};
static const struct advice CHOOSE_FOLDERS = {"",
                                             N_("Choose what to back up"),
                                             N_("Your partners have space waiting for you."),
                                             N_("Choose folders"),
                                             "app.show::folders",
                                             NULL};
static const struct advice FIRST_BACKUP = {"", N_("Make your first backup"),
                                           N_("After that, Kith backs up every day by itself."),
                                           BACK_UP, NULL};

static const struct advice WAIT = {
    "", N_("New backups are waiting for your partners"),
    N_("Kith goes on by itself when enough of them are back online."), SEE_PARTNERS, NULL};

static const struct advice LEAVE_DISK = {
    "", N_("Your whole backup is on this computer’s own disk"),
    N_("If that disk fails, the backup goes with your files. Add a friend or another disk."),
    INVITE, NULL};

/* A folder that is offline is not looked at, since a dead share could freeze the window. */
static bool is_all_on_own_disk(const json_t *partners)
{
    size_t keepers = 0, own = 0;

    for (size_t i = 0; i < json_array_size(partners); i++) {
        const json_t *partner = json_array_get(partners, i);
        const char *path = json_string_value(json_array_get(json_object_get(partner, "routes"), 0));

        keepers += mood_is_keeper(partner);
        own += mood_is_keeper(partner) && field_is(partner, "kind", "folder") &&
               !field_is(partner, "state", "offline") && path && disk_partner_is_own(path);
    }
    return keepers && own == keepers;
}

bool advice_takes_subject(const struct advice *advice)
{
    return g_str_has_suffix(advice->action, "::");
}

const struct advice *advice_for_notice(const json_t *notice)
{
    const char *key = field_text(notice, "key");
    g_autofree char *topic = g_strndup(key, strcspn(key, "-"));

    for (size_t i = 0; i < G_N_ELEMENTS(NOTICES); i++)
        if (g_str_equal(NOTICES[i].topic, topic))
            return &NOTICES[i];
    return &OTHER_NOTICE;
}

const struct advice *advice_next_step(const struct client *client)
{
    const json_t *status = client_status(client);
    bool is_unexplained =
        mood_of(client) == MOOD_ATTENTION && !field_count(client_state(client), "notices");

    if (!status || mood_is_backing_up(client))
        return NULL;
    if (field_number(status, "snapshots") && is_unexplained)
        return &WAIT;
    if (field_number(status, "snapshots"))
        return is_all_on_own_disk(json_object_get(status, "partners")) ? &LEAVE_DISK : NULL;
    if (!field_count(status, "partners"))
        return &FIND_PARTNER;
    if (!field_number(status, "capacity_bytes"))
        return NULL;
    return field_count(status, "jobs") ? &FIRST_BACKUP : &CHOOSE_FOLDERS;
}
