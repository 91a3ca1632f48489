#include "server/takeover/ownership.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/logger.h"
#include "disk/blocks.h"
#include "disk/stale_files.h"
#include "wire/control.h"
#include "wire/transport.h"

#define CONTROL_MAGIC "LDContrl"
#define COMPANION_TEMPORARY COMPANION_NAME ".tmp"
/* How the file of the companion in liblarder-redis begins. Another's may hold anything. */
#define COMPANION_MAGIC "larder-redis "
#define MOST_PID_DIGITS 7

/* ---- One file by itself --------------------------------------------------------------------- */

/* A primary makes every file with mode 0600, or 0640 for its group, less the umask. */
static bool has_our_mode(const struct file_head *head)
{
    return (head->mode & 07777 & ~(mode_t)0640) == 0;
}

static bool holds_pid(const struct file_head *head)
{
    size_t digits = strspn(head->text, "0123456789");
    return digits > 0 && digits <= MOST_PID_DIGITS &&
           head->len == digits + (head->text[digits] == '\n');
}

/* Any program's pid file has the same bytes, but hardly one is closed to all other users. */
static bool is_primarys_lock(const struct file_head *head)
{
    return (head->mode & (S_IRWXG | S_IRWXO)) == 0 &&
           (head->len == 0 || (holds_pid(head) && head->text[head->len - 1] == '\n'));
}

/* Other programs' logs have lines of the same form, so this looks for the primary's own words. */
static bool quotes_a_primary(const struct file_head *head)
{
    static const char *const phrases[] = {"Z info: ready in /", "Z info: the disk tier has ",
                                          "Z info: stopped\n", "Z error: stopped: "};
    for (size_t i = 0; i < COUNT_OF(phrases); i++) {
        if (strstr(head->text, phrases[i]) != NULL)
            return true;
    }
    return false;
}

static bool is_companion(const char *name)
{
    return strcmp(name, COMPANION_NAME) == 0 || strcmp(name, COMPANION_TEMPORARY) == 0;
}

static bool has_listener(const struct folder *folder)
{
    int fd = transport_connect(folder->fd, folder->path);
    bool listens = fd >= 0 || (errno != ECONNREFUSED && errno != ENOENT);
    fd_close(&fd);
    return listens;
}

/* ---- The directory as a whole --------------------------------------------------------------- */

struct survey {
    const struct folder *folder;
    struct optional_files used;
    struct error *error;
    bool is_cache;          /* a file has its magic, or is a control page with a little damage */
    bool has_lock;          /* as a primary makes it */
    bool has_run;           /* by the lock or the log, which other programs' could pass for */
    mode_t control_mode;    /* 0 if there is no such file */
    struct control control; /* blank unless it is sound */
};

static const char *magic_of(const char *name)
{
    return strcmp(name, CONTROL_NAME) == 0 ? CONTROL_MAGIC : magic_of_file(name);
}

/* LARDER_MISS if the name is none that the cache uses, or the file has gone. */
static larder_status peek(const struct survey *survey, const char *name, struct file_head *head)
{
    if (magic_of(name) == NULL && !is_companion(name) && strcmp(name, LOCK_NAME) != 0 &&
        strcmp(name, LOG_NAME) != 0 && strcmp(name, SOCKET_NAME) != 0)
        return LARDER_MISS;
    if (folder_peek(survey->folder, name, head))
        return LARDER_OK;
    if (errno == ENOENT)
        return LARDER_MISS;
    return FAIL_ERRNO(survey->error, "cannot read the file \"%s\" in %s", name,
                      survey->folder->path);
}

static larder_status gather_evidence(void *arg, const char *name)
{
    struct survey *survey = arg;
    struct file_head head;
    larder_status status = peek(survey, name, &head);
    if (status != LARDER_OK || !S_ISREG(head.mode))
        return status == LARDER_MISS ? LARDER_OK : status;

    const char *magic = magic_of(name);
    survey->is_cache |= magic != NULL && head_begins_with(&head, magic);
    if (strcmp(name, CONTROL_NAME) == 0) {
        survey->is_cache |= head.len == sizeof(struct control) && head_resembles(&head, magic);
        survey->control_mode = head.mode;
    } else if (strcmp(name, LOCK_NAME) == 0) {
        survey->has_lock = is_primarys_lock(&head);
        survey->has_run |= survey->has_lock && head.len > 0;
    } else if (strcmp(name, LOG_NAME) == 0) {
        survey->has_run |= logger_wrote(head.text, 0) && quotes_a_primary(&head);
    }
    return LARDER_OK;
}

/* Whether the control page says that there is such a file, whatever has become of its bytes. */
static bool is_expected(const struct survey *survey, const char *name)
{
    const struct control *control = &survey->control;
    if (control->version == 0)
        return survey->has_run;
    if (strcmp(name, JOURNAL_NAME) == 0)
        return control->journal_len != 0;
    if (strcmp(name, SNAPSHOT_NAME) == 0)
        return control->snapshot_id != 0;
    /* A primary that crashed may have been between two snapshots. */
    return segment_number_of(name) != 0 && (control->snapshot_id != 0 || control->stopped_ms == 0);
}

/*
 * Damage leaves a file's mode alone, and a copy or a chmod of the directory treats the control page
 * alike. A file that someone has put in its place has the mode that they gave it.
 */
static bool may_be_damaged(const struct survey *survey, const struct file_head *head)
{
    return survey->is_cache && (has_our_mode(head) || head->mode == survey->control_mode);
}

static bool is_own_log(const struct survey *survey, const struct file_head *head)
{
    if (survey->is_cache)
        return logger_wrote(head->text, 1) || head_is_zeros(head);
    return logger_wrote(head->text, 0) && (survey->has_lock || quotes_a_primary(head));
}

/* With the disk tier off, it is the only file that has a magic to lose. */
static bool is_own_control(const struct survey *survey, const struct file_head *head)
{
    return survey->is_cache ||
           (survey->has_run && (has_our_mode(head) || head_resembles(head, CONTROL_MAGIC)));
}

static bool is_own(const struct survey *survey, const char *name, const struct file_head *head)
{
    /* A primary that has lost its lock file may still be listening. */
    if (strcmp(name, SOCKET_NAME) == 0 && S_ISSOCK(head->mode))
        return (survey->is_cache && survey->control.stopped_ms == 0) ||
               ownership_socket_is_stale(survey->folder);
    if (!S_ISREG(head->mode))
        return false;
    if (strcmp(name, LOCK_NAME) == 0)
        return is_primarys_lock(head) || may_be_damaged(survey, head) ||
               ((survey->is_cache || survey->has_run) && (head->len == 0 || holds_pid(head)));
    if (head->len == 0)
        return survey->is_cache || has_our_mode(head);
    if (strcmp(name, SOCKET_NAME) == 0)
        return false;
    if (strcmp(name, LOG_NAME) == 0)
        return is_own_log(survey, head);
    if (strcmp(name, CONTROL_NAME) == 0)
        return is_own_control(survey, head);
    if (is_companion(name))
        return head_begins_with(head, COMPANION_MAGIC) || survey->is_cache;
    return (may_be_damaged(survey, head) && is_expected(survey, name)) ||
           ((survey->is_cache || survey->has_run) && head_resembles(head, magic_of(name)));
}

static bool is_needed(const struct survey *survey, const char *name)
{
    if (strcmp(name, LOG_NAME) == 0)
        return survey->used.log;
    return !is_companion(name) || survey->used.companion;
}

static larder_status judge(void *arg, const char *name)
{
    const struct survey *survey = arg;
    struct file_head head;
    if (survey->is_cache && !is_needed(survey, name))
        return LARDER_OK;
    larder_status status = peek(survey, name, &head);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? LARDER_OK : status;
    /* The shell may have made it, for the output of this primary. */
    if (!is_needed(survey, name) && S_ISREG(head.mode) && head.len == 0)
        return LARDER_OK;
    return is_own(survey, name, &head) ? LARDER_OK
                                       : ownership_refuse(survey->folder, name, survey->error);
}

larder_status ownership_check(const struct folder *folder, struct optional_files used,
                              struct error *error)
{
    struct survey survey = {folder, used, error};
    TRY(folder_visit(folder, gather_evidence, &survey, error));
    int fd = survey.is_cache ? folder_open(folder, CONTROL_NAME, O_RDONLY) : -1;
    larder_status status = fd >= 0 ? control_read(fd, &survey.control, error) : LARDER_MISS;
    fd_close(&fd);
    /* A later release may have files that this one cannot judge. */
    if (status == LARDER_INCOMPATIBLE)
        return status;
    return folder_visit(folder, judge, &survey, error);
}

larder_status ownership_refuse(const struct folder *folder, const char *name, struct error *error)
{
    return FAIL(error, LARDER_DENIED,
                "the file \"%s\" in %s is not the cache's, and has been left as it is; move it, "
                "or give the cache a directory of its own",
                name, folder->path);
}

bool ownership_has_lock(const struct folder *folder)
{
    struct file_head head;
    return folder_peek(folder, LOCK_NAME, &head) && S_ISREG(head.mode) && is_primarys_lock(&head);
}

bool ownership_socket_is_stale(const struct folder *folder)
{
    struct file_head head;
    if (!folder_peek(folder, SOCKET_NAME, &head))
        return errno == ENOENT;
    return S_ISSOCK(head.mode) ? !has_listener(folder) : S_ISREG(head.mode) && head.len == 0;
}

/* ---- Under a running primary, where a file may have been put since the check ---------------- */

struct walk {
    const struct folder *folder;
    bool has_companion;
};

static bool is_own_optional(const struct walk *walk, const char *name)
{
    struct file_head head;
    if (!folder_peek(walk->folder, name, &head) || !S_ISREG(head.mode))
        return false;
    if (head.len == 0)
        return has_our_mode(&head);
    if (strcmp(name, LOG_NAME) == 0)
        return logger_wrote(head.text, 1) || head_is_zeros(&head);
    return head_begins_with(&head, COMPANION_MAGIC) ||
           (walk->has_companion && strcmp(name, COMPANION_NAME) == 0);
}

void ownership_remove_optional(const struct folder *folder, bool has_companion)
{
    static const char *const names[] = {COMPANION_TEMPORARY, COMPANION_NAME, LOG_NAME};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (is_own_optional(&(struct walk){folder, has_companion}, names[i]))
            unlinkat(folder->fd, names[i], 0);
    }
}

static larder_status touch(void *arg, const char *name)
{
    const struct walk *walk = arg;
    bool is_optional = is_companion(name) || strcmp(name, LOG_NAME) == 0;
    if (is_optional ? is_own_optional(walk, name) : tier_owns_file(walk->folder, name))
        utimensat(walk->folder->fd, name, NULL, AT_SYMLINK_NOFOLLOW);
    return LARDER_OK;
}

void ownership_touch_files(const struct folder *folder, bool has_companion)
{
    struct error ignored;
    folder_visit(folder, touch, &(struct walk){folder, has_companion}, &ignored);
}
