/* A card for each partner, with the space used in both directions. */
#include "gui-bridge/chooser.h"
#include "gui-bridge/disk_partner.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/panels.h"
#include "gui-bridge/partner_dialog.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct partners {
    struct client *client;
    GtkWidget *list, *check, *outcome, *dialog;
    GPtrArray *cards; /* Changed in place, so that the focus stays where it is. */
    json_t *shown;
    bool adds_own_disk;
};

struct meter {
    GtkWidget *box, *amount, *bar;
};

struct card {
    struct partners *partners;
    const json_t *partner; /* In `shown`. */
    GtkWidget *widget, *icon, *name, *state, *change;
    struct meter ours, theirs;
};

static void partners_free(void *data)
{
    struct partners *partners = data;

    gtk_widget_destroy(partners->dialog);
    g_ptr_array_unref(partners->cards);
    json_decref(partners->shown);
    g_free(partners);
}

static struct meter new_meter(const char *title)
{
    struct meter meter = {.amount = ui_line("", "kith-quiet"),
                          .bar = ui_called(ui_styled(gtk_progress_bar_new(), "kith-meter"), title)};

    meter.box =
        ui_wide(ui_column(4, ui_line(title, NULL), ui_shown(meter.bar), meter.amount, NULL));
    return meter;
}

static void set_meter(const struct meter *meter, gint64 used_bytes, gint64 quota_bytes)
{
    g_autofree char *used = words_size(used_bytes);
    g_autofree char *quota = words_size(quota_bytes);
    g_autofree char *amount = g_strdup_printf(_("%s of %s"), used, quota);

    ui_set_text(meter->amount, quota_bytes ? amount : _("No space"));
    ui_set_progress(meter->bar, quota_bytes ? used_bytes : 0, MAX(quota_bytes, 1));
}

static char *state_of(const json_t *partner)
{
    g_autofree char *when = words_moment(field_time(partner, "last_seen"));

    if (field_is(partner, "state", "online"))
        return g_strdup(_("Online"));
    if (field_is(partner, "state", "offline") && field_time(partner, "last_seen"))
        return g_strdup_printf(_("Offline, last seen %s"), when);
    if (field_is(partner, "state", "offline"))
        return g_strdup(_("Offline"));
    if (field_is(partner, "state", "guest"))
        return g_strdup(_("Keeps nothing for you"));
    if (field_is(partner, "state", "not-called"))
        return g_strdup(_("Not checked yet"));
    if (field_is(partner, "state", "lost"))
        return g_strdup(_("Given up"));
    return g_strdup(_("Your backup is being moved away"));
}

static void fill_card(struct card *card, const json_t *partner)
{
    g_autofree char *name = words_name(field_text(partner, "name"));
    g_autofree char *spoken = g_strdup_printf(_("Change %s"), name);
    g_autofree char *state = state_of(partner);
    bool is_peer = field_is(partner, "kind", "peer");

    card->partner = partner;
    g_object_set(card->icon, "icon-name",
                 is_peer ? "avatar-default-symbolic" : "drive-harddisk-symbolic", "sensitive",
                 !field_is(partner, "state", "offline"), NULL);
    ui_set_text(card->name, name);
    ui_set_text(card->state, state);
    ui_called(card->change, spoken);
    set_meter(&card->ours,
              field_number(partner, "stored_bytes") + field_number(partner, "held_bytes"),
              field_number(partner, "quota_bytes"));
    set_meter(&card->theirs,
              field_number(partner, "hosted_bytes") + field_number(partner, "hosted_held_bytes"),
              field_number(partner, "hosted_quota_bytes"));
    gtk_widget_set_visible(card->theirs.box, is_peer);
}

static void on_change(const struct card *card)
{
    partner_dialog_open(card->partners->dialog, ui_window_of(card->widget), card->partner);
}

static void add_card(struct partners *partners)
{
    struct card *card = g_new0(struct card, 1);

    card->partners = partners;
    card->icon = ui_icon(NULL, 32);
    card->name = ui_line("", "kith-heading");
    card->state = ui_line("", "kith-quiet");
    card->change = ui_button(_("Change…"), G_CALLBACK(on_change), card);
    card->ours = new_meter(_("Keeps for you"));
    card->theirs = new_meter(_("You keep for them"));

    GtkWidget *who = ui_wide(ui_column(2, card->name, card->state, NULL));
    GtkWidget *meters = ui_row(UI_GAP_LARGE, card->ours.box, card->theirs.box, NULL);

    gtk_box_set_homogeneous(GTK_BOX(meters), TRUE);
    card->widget =
        ui_card(NULL, ui_column(UI_GAP_SMALL, ui_row(UI_GAP, card->icon, who, card->change, NULL),
                                meters, NULL));
    gtk_container_add(GTK_CONTAINER(partners->list), ui_owning(card->widget, card, g_free));
    g_ptr_array_add(partners->cards, card->widget);
}

static void refresh(void *data)
{
    struct partners *partners = data;
    GPtrArray *cards = partners->cards;
    json_t *list = json_object_get(client_status(partners->client), "partners");

    gtk_widget_set_visible(partners->check, json_array_size(list) > 0);
    if (!field_has_changed(&partners->shown, list))
        return;
    while (cards->len > json_array_size(list))
        gtk_widget_destroy(g_ptr_array_steal_index(cards, cards->len - 1));
    while (cards->len < json_array_size(list))
        add_card(partners);
    for (guint i = 0; i < cards->len; i++)
        fill_card(ui_owned(cards->pdata[i]), json_array_get(list, i));
}

static void on_disk_added(void *data, const struct reply *reply)
{
    const struct partners *partners = data;

    if (!outcome_failed(partners->outcome, reply, _("That disk could not be added.")) &&
        partners->adds_own_disk)
        outcome_bad(partners->outcome, _("That folder is on the same disk as your files, so it "
                                         "does not help if the disk or the computer is lost."));
}

static void on_disk_chosen(void *data, const char *path)
{
    struct partners *partners = data;

    partners->adds_own_disk = disk_partner_is_own(path);
    outcome_busy(partners->outcome, _("Adding the disk…"));
    client_call(partners->client, "add_folder", disk_partner_params(path, partners->shown),
                on_disk_added, partners);
}

static void on_add_disk(struct partners *partners)
{
    chooser_folder(partners->list, _("Choose a disk to keep your backup on"), on_disk_chosen,
                   partners);
}

/* The cards show who answered. */
static void on_checked(void *data, G_GNUC_UNUSED const struct reply *reply)
{
    const struct partners *partners = data;

    outcome_clear(partners->outcome);
}

static void on_check(struct partners *partners)
{
    client_abandon(partners->client, on_checked, partners);
    outcome_busy(partners->outcome, _("Calling your partners…"));
    client_call(partners->client, "ping", NULL, on_checked, partners);
}

GtkWidget *partners_panel_new(struct client *client)
{
    struct partners *partners = g_new0(struct partners, 1);

    partners->client = client;
    partners->cards = g_ptr_array_new();
    partners->list = ui_column(UI_GAP_SMALL, NULL);
    partners->check = ui_button(_("_Check who is online"), G_CALLBACK(on_check), partners);
    partners->outcome = outcome_new();
    partners->dialog = partner_dialog_new(client);
    client_watch(client, refresh, partners);

    GtkWidget *buttons = ui_row(
        UI_GAP_SMALL, ui_action_button(_("_Accept an invitation…"), "app.accept"),
        ui_button(_("Add a _disk…"), G_CALLBACK(on_add_disk), partners), partners->check, NULL);

    return ui_owning(ui_column(UI_GAP, buttons, partners->outcome, partners->list, NULL), partners,
                     partners_free);
}
