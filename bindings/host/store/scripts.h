// What Redis runs for a join and for a batch, each as one step that no other client sees half done.
// They have the rules of memory.cpp, and docs/failover.md lists their keys.
#pragma once

#include <string_view>

namespace n1n2::store::detail {

/// Takes the prefix, the format, the instance and their number. Returns the start, and the number
/// that the last join gave.
inline constexpr std::string_view join_script = R"lua(
local prefix, format, instance, instances = unpack(ARGV)
local found = redis.call('GET', prefix .. 'format')
if found and found ~= format then
  return redis.error_reply('FINAL the store has the format of another release')
end
redis.call('SET', prefix .. 'format', format)
local start = redis.call('INCR', prefix .. 'starts')
redis.call('HSET', prefix .. 'instance:' .. instance, 'start', start, 'batch', 0, 'lost', '')
redis.call('ZADD', prefix .. 'seen', redis.call('TIME')[1], start)
return {start, tonumber(redis.call('GETSET', prefix .. 'instances', instances) or 0)}
)lua";

/// Takes the prefix and a Batch, with the length of each list before it, and returns the lists of
/// an Answer. SUPIs that are lost, like a part's names, are one string with spaces between them.
inline constexpr std::string_view apply_script = R"lua(
local call, at = redis.call, 0
local function argument() at = at + 1; return ARGV[at] end
local prefix = argument()
local instance, start, number = prefix .. 'instance:' .. argument(), argument(), tonumber(argument())
local orphan_seconds, max_chores, part_count = tonumber(argument()), argument(), tonumber(argument())
local names = prefix .. 'names'

local known, last, lost = unpack(call('HMGET', instance, 'start', 'batch', 'lost'))
if not known or tonumber(known) < tonumber(start) or (known == start and number > last + 1) then
  return redis.error_reply('FINAL Redis has lost changes that it had confirmed')
elseif known ~= start then
  return redis.error_reply('FINAL another process has started as this instance')
elseif number < tonumber(last) then
  return redis.error_reply('FINAL the batch is out of turn')
end

local function list(width)
  local count = tonumber(argument())
  local first = at + 1
  at = at + count * width
  return first, at
end
local first_write, last_write = list(5)
local first_read, last_read = list(1)
local first_take, last_take = list(1)
local first_probe, last_probe = list(1)

local function key_of(supi) return prefix .. 'ue:' .. supi end

local function free(held)
  for name in string.gmatch(held or '', '%S+') do call('HDEL', names, name) end
end

local function delete(supi)
  local fields = call('HGETALL', key_of(supi))
  for i = 1, #fields, 2 do
    if string.sub(fields[i], 1, 6) == 'names:' then free(fields[i + 1]) end
  end
  call('DEL', key_of(supi))
end

-- An owner with a minus sign may not write the UE before taking it again.
local function take(supi, owner)
  local holder = owner and string.match(owner, '%d+')
  if holder and holder ~= start then
    call('SREM', prefix .. 'owned:' .. holder, supi)
    call('RPUSH', prefix .. 'taken:' .. holder, supi)
  end
  call('HSET', key_of(supi), 'owner', start)
  call('SADD', prefix .. 'owned:' .. start, supi)
end

local function write(supi, part, claims, value, wanted)
  local key = key_of(supi)
  local owner, held = unpack(call('HMGET', key, 'owner', 'names:' .. part))
  local owned = owner == start
  if owned and held == wanted and value ~= '' then
    call('HSET', key, part, value)
    return true
  end
  if not owned and claims == '0' then return false end
  for name in string.gmatch(wanted, '%S+') do
    if (call('HGET', names, name) or supi) ~= supi then
      if owned then call('HSET', key, 'owner', '-' .. start) end
      return false
    end
  end
  if owned then
    free(held)
  else
    if owner then delete(supi) end
    take(supi, owner)
  end
  if value ~= '' then
    call('HSET', key, part, value, 'names:' .. part, wanted)
    for name in string.gmatch(wanted, '%S+') do call('HSET', names, name, supi) end
  else
    call('HDEL', key, part, 'names:' .. part)
    if call('HLEN', key) == 1 then
      call('DEL', key)
      call('SREM', prefix .. 'owned:' .. start, supi)
    end
  end
  return true
end

local function sweep(before)
  local dead = call('ZRANGEBYSCORE', prefix .. 'seen', '-inf', '(' .. before, 'LIMIT', 0, 1)[1]
  if not dead then return end
  local orphans = prefix .. 'owned:' .. dead
  for _, supi in ipairs(call('SPOP', orphans, max_chores)) do delete(supi) end
  if call('EXISTS', orphans) == 1 then return end
  call('DEL', prefix .. 'taken:' .. dead)
  call('ZREM', prefix .. 'seen', dead)
end

local function change()
  local now, refused = call('TIME')[1], {}
  call('ZADD', prefix .. 'seen', now, start)
  for i = first_write, last_write, 5 do
    if not write(unpack(ARGV, i, i + 4)) then refused[#refused + 1] = ARGV[i] end
  end
  for i = first_take, last_take do
    local owner = call('HGET', key_of(ARGV[i]), 'owner')
    if owner then take(ARGV[i], owner) end
  end
  for _, supi in ipairs(call('LPOP', prefix .. 'taken:' .. start, max_chores) or {}) do
    if call('HGET', key_of(supi), 'owner') ~= start then refused[#refused + 1] = supi end
  end
  sweep(now - orphan_seconds)
  return table.concat(refused, ' ')
end

local function read(supi, parts)
  local fields = {}
  for part = 0, parts - 1 do fields[part + 1] = part end
  return {supi, unpack(call('HMGET', key_of(supi), unpack(fields)))}
end

if number > tonumber(last) then
  lost = change()
  call('HSET', instance, 'batch', ARGV[4], 'lost', lost)
end
local reads, takes, probes = {}, {}, {}
for i = first_read, last_read do
  local supi = call('HGET', names, ARGV[i])
  reads[#reads + 1] = supi and read(supi, 1) or {}
end
for i = first_take, last_take do
  local owned = call('HGET', key_of(ARGV[i]), 'owner') == start
  takes[#takes + 1] = owned and read(ARGV[i], part_count) or {}
end
for i = first_probe, last_probe do probes[#probes + 1] = call('HEXISTS', names, ARGV[i]) end
return {lost, reads, takes, probes}
)lua";

}  // namespace n1n2::store::detail
