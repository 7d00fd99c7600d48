// SPDX-License-Identifier: GPL-2.0
/* /dev/pagetrail: one session a descriptor, each on one address space. */
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/pid.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "compat.h"
#include "flush.h"
#include "sample.h"
#include "walk.h"

struct session {
	struct mutex lock; /* guards walk and tables */
	struct list_head node;
	struct pagetrail_walk walk;
	struct pagetrail_table tables[SAMPLE_TABLES];
};

/* Two sessions on one address space would steal each other's bits. */
static LIST_HEAD(attached_sessions);
static DEFINE_MUTEX(attached_lock);

static int read_argument(void *argument, size_t size, void __user *from)
{
	u32 given;

	if (get_user(given, (u32 __user *)from))
		return -EFAULT;
	if (given < size)
		return -EINVAL;
	if (given > PAGE_SIZE)
		return -E2BIG;
	return copy_struct_from_user(argument, size, from, given);
}

static int ioctl_version(void __user *user)
{
	struct pagetrail_version request;
	int error = read_argument(&request, sizeof(request), user);

	if (error)
		return error;
	request.version = PAGETRAIL_ABI_VERSION;
	return copy_to_user(user, &request, sizeof(request)) ? -EFAULT : 0;
}

static struct mm_struct *get_mm_of(pid_t number)
{
	struct pid *pid = find_get_pid(number);
	struct task_struct *task = get_pid_task(pid, PIDTYPE_PID);
	struct mm_struct *mm;

	put_pid(pid);
	if (!task)
		return NULL;
	mm = get_task_mm(task);
	put_task_struct(task);
	return mm;
}

/* The session keeps the mm_struct, but not the memory: the target can exit. */
static int claim(struct session *session, struct mm_struct *mm)
{
	struct session *other;
	int error = 0;

	mutex_lock(&attached_lock);
	list_for_each_entry(other, &attached_sessions, node)
		if (other->walk.mm == mm)
			error = -EBUSY;
	if (!error) {
		mmgrab(mm);
		session->walk.mm = mm;
		list_add(&session->node, &attached_sessions);
	}
	mutex_unlock(&attached_lock);
	return error;
}

static int ioctl_attach(struct session *session, void __user *user)
{
	struct pagetrail_attach request;
	struct mm_struct *mm;
	int error = read_argument(&request, sizeof(request), user);

	if (error)
		return error;
	if (session->walk.mm)
		return -EISCONN;
	mm = get_mm_of(request.pid);
	if (!mm)
		return -ESRCH;
	error = claim(session, mm);
	mmput(mm);
	return error;
}

static int harvest_range(struct pagetrail_walk *walk,
			 struct pagetrail_harvest *request)
{
	struct pagetrail_block __user *out = u64_to_user_ptr(request->blocks);
	int error;

	walk->next = request->start;
	walk->end = request->end;
	request->count = 0;
	do {
		walk->capacity = min_t(u32, request->capacity - request->count,
				       WALK_BLOCKS);
		error = pagetrail_walk_some(walk);
		if (error)
			return error;
		/* This can fault, so it must be outside the mmap lock. */
		if (copy_to_user(out + request->count, walk->blocks,
				 walk->count * sizeof(*out)))
			return -EFAULT;
		request->count += walk->count;
		request->start = walk->next;
		cond_resched();
	} while (walk->next < walk->end && request->count < request->capacity &&
		 walk->found < walk->limit && !signal_pending(current));
	return 0;
}

static u64 resident_pages(struct mm_struct *mm)
{
	u64 pages = get_mm_rss(mm);

#ifdef CONFIG_HUGETLB_PAGE
	pages += atomic_long_read(&mm->hugetlb_usage);
#endif
	return pages;
}

/* On success the caller holds mm_users, until end_walk(). */
static int begin_walk(struct pagetrail_walk *walk, u32 flags, u64 limit)
{
	if (!limit)
		return -EINVAL;
	if (!walk->mm)
		return -ENOTCONN;
	if (!mmget_not_zero(walk->mm))
		return -ESRCH;
	walk->clear = flags & PAGETRAIL_CLEAR;
	walk->survey = flags & PAGETRAIL_SURVEY;
	walk->limit = limit;
	walk->found = 0;
	walk->cleared = false;
	return 0;
}

static void end_walk(struct pagetrail_walk *walk)
{
	if (walk->cleared)
		pagetrail_flush(walk->mm);
	mmput(walk->mm);
}

static int scan(struct pagetrail_walk *walk, struct pagetrail_harvest *request,
		u32 flags, u64 limit, void __user *user)
{
	int error;

	if (!request->capacity || request->start > request->end ||
	    !IS_ALIGNED(request->start | request->end, PMD_SIZE))
		return -EINVAL;
	if (!access_ok(u64_to_user_ptr(request->blocks),
		       request->capacity * sizeof(struct pagetrail_block)))
		return -EFAULT;
	error = begin_walk(walk, flags, limit);
	if (error)
		return error;
	error = harvest_range(walk, request);
	request->resident = resident_pages(walk->mm);
	end_walk(walk);
	if (!error && copy_to_user(user, request, sizeof(*request)))
		error = -EFAULT;
	return error;
}

static int ioctl_harvest(struct session *session, void __user *user)
{
	struct pagetrail_harvest request;
	int error = read_argument(&request, sizeof(request), user);

	if (error)
		return error;
	if (request.flags)
		return -EINVAL;
	return scan(&session->walk, &request, PAGETRAIL_CLEAR, U64_MAX, user);
}

static int ioctl_scan(struct session *session, void __user *user)
{
	struct pagetrail_scan request;
	int error = read_argument(&request, sizeof(request), user);
	u32 flags;

	if (error)
		return error;
	flags = request.harvest.flags;
	if (flags && flags != PAGETRAIL_CLEAR && flags != PAGETRAIL_SURVEY)
		return -EINVAL;
	return scan(&session->walk, &request.harvest, flags, request.limit,
		    user);
}

static int sample_list(struct session *session,
		       struct pagetrail_sample *request)
{
	struct pagetrail_table __user *list = u64_to_user_ptr(request->tables);
	struct pagetrail_walk *walk = &session->walk;
	int count;

	request->done = 0;
	do {
		count = min_t(u32, request->count - request->done,
			      SAMPLE_TABLES);
		/* These can fault, so they must be outside the mmap lock. */
		if (copy_from_user(session->tables, list + request->done,
				   count * sizeof(*list)))
			return -EFAULT;
		count = pagetrail_sample_some(walk, session->tables, count);
		if (count < 0)
			return count;
		if (copy_to_user(list + request->done, session->tables,
				 count * sizeof(*list)))
			return -EFAULT;
		request->done += count;
		cond_resched();
	} while (request->done < request->count && walk->found < walk->limit &&
		 !signal_pending(current));
	return 0;
}

static int ioctl_sample(struct session *session, void __user *user)
{
	struct pagetrail_sample request;
	int error = read_argument(&request, sizeof(request), user);

	if (error)
		return error;
	if (request.flags & ~PAGETRAIL_CLEAR)
		return -EINVAL;
	error = begin_walk(&session->walk, request.flags, request.limit);
	if (error)
		return error;
	error = sample_list(session, &request);
	end_walk(&session->walk);
	if (!error && copy_to_user(user, &request, sizeof(request)))
		error = -EFAULT;
	return error;
}

static long device_ioctl(struct file *file, unsigned int command,
			 unsigned long argument)
{
	struct session *session = file->private_data;
	void __user *user = (void __user *)argument;
	int error = -ENOTTY;

	/* The descriptor may have been passed on, or privilege dropped. */
	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	if (mutex_lock_killable(&session->lock))
		return -EINTR;
	if (command == PAGETRAIL_IOC_VERSION)
		error = ioctl_version(user);
	else if (command == PAGETRAIL_IOC_ATTACH)
		error = ioctl_attach(session, user);
	else if (command == PAGETRAIL_IOC_HARVEST)
		error = ioctl_harvest(session, user);
	else if (command == PAGETRAIL_IOC_SCAN)
		error = ioctl_scan(session, user);
	else if (command == PAGETRAIL_IOC_SAMPLE)
		error = ioctl_sample(session, user);
	mutex_unlock(&session->lock);
	return error;
}

static int device_open(struct inode *inode, struct file *file)
{
	struct session *session;

	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	session = kzalloc(sizeof(*session), GFP_KERNEL_ACCOUNT);
	if (!session)
		return -ENOMEM;
	mutex_init(&session->lock);
	xa_init_flags(&session->walk.marked, XA_FLAGS_ACCOUNT);
	file->private_data = session;
	return 0;
}

static int device_release(struct inode *inode, struct file *file)
{
	struct session *session = file->private_data;

	if (session->walk.mm) {
		mutex_lock(&attached_lock);
		list_del(&session->node);
		mutex_unlock(&attached_lock);
		mmdrop(session->walk.mm);
	}
	xa_destroy(&session->walk.marked);
	kfree(session);
	return 0;
}

static const struct file_operations device_operations = {
	.owner = THIS_MODULE,
	.open = device_open,
	.release = device_release,
	.unlocked_ioctl = device_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static struct miscdevice device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "pagetrail",
	.fops = &device_operations,
	.mode = 0600,
};

static int __init pagetrail_init(void)
{
	if (!cpu_can_flush()) {
		pr_err("pagetrail: on this kernel the CPU must have INVPCID\n");
		return -ENODEV;
	}
	return misc_register(&device);
}

static void __exit pagetrail_exit(void)
{
	misc_deregister(&device);
}

module_init(pagetrail_init);
module_exit(pagetrail_exit);

MODULE_DESCRIPTION("Harvests and clears a process's page-table accessed bits");
MODULE_LICENSE("GPL");
